"""The program of a worker process: it reads tasks from its parent, and writes back results."""

import os
import pickle
import queue
import sys
import threading

from omd_stream.archive.analysis import analyze
from omd_stream.archive.records import Task


def main() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Whatever a library prints must not be taken for a result.
    tasks: queue.SimpleQueue[Task] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                tasks.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)  # The parent has gone, perhaps in the middle of a file.

    threading.Thread(target=listen, daemon=True).start()
    while True:
        pickle.dump(analyze(tasks.get()), answers)
        answers.flush()


if __name__ == "__main__":
    main()
