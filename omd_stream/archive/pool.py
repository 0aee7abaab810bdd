"""Worker processes, on this machine or on a Dask cluster.

The standard library's pool fails every task when one process dies, cannot be interrupted in the middle of a
task, and cannot be started from a Dask worker.
"""

import contextlib
import logging
import pickle
import subprocess
import threading
from collections.abc import Generator, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed

from omd_stream.archive.records import Result, Task
from omd_stream.common.children import start_module
from omd_stream.common.extras import require

Results = Generator[tuple[str, Result], None, None]

_WORKER = "omd_stream.archive.worker"
# One thread each: processes share the cores, and sums come out the same on any number of them.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

log = logging.getLogger(__name__)

_CONNECT_SECONDS = 10


class Pool:
    """Keeps a process for each thread that calls `analyze` at one time."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._idle: list[subprocess.Popen[bytes]] = []
        self._busy: set[subprocess.Popen[bytes]] = set()
        self._closed = False

    def analyze(self, task: Task) -> Result:
        with self._lock:
            if self._closed:
                return Result("interrupted")
            process = self._idle.pop() if self._idle else start_module(_WORKER, variables=_ONE_THREAD)
            self._busy.add(process)
        assert process.stdin and process.stdout
        try:
            pickle.dump(task, process.stdin)
            process.stdin.flush()
            result = pickle.load(process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            _end(process)
            result = Result(f"its worker process crashed or was killed, with status {process.returncode}")
        with self._lock:
            self._busy.remove(process)
            if process.returncode is None:
                self._idle.append(process)
        return result

    def release_idle(self) -> None:
        with self._lock:
            while self._idle:
                _end(self._idle.pop())

    def interrupt(self) -> None:
        with self._lock:
            self._closed = True
            for process in self._busy:
                process.kill()


def _end(process: subprocess.Popen[bytes]) -> None:
    with contextlib.suppress(OSError), process:
        process.kill()
    process.wait()


def run_here(tasks: Mapping[str, Task], jobs: int) -> Results:
    """Each task's name and result, as it finishes."""
    pool, threads = Pool(), ThreadPoolExecutor(jobs)
    try:
        names = {threads.submit(pool.analyze, task): name for name, task in tasks.items()}
        for future in as_completed(names):
            yield names.pop(future), future.result()
    finally:
        pool.interrupt()
        threads.shutdown(cancel_futures=True)
        pool.release_idle()


# Each Dask thread drives a worker process, so that a crash costs the cluster nothing.
_POOL = Pool()


def run_on_cluster(tasks: Mapping[str, Task], address: str) -> Results:
    """Each task's name and result, as it finishes."""
    distributed = require("distributed", "cluster", "--scheduler")
    # It would log tracebacks of the same failures that are raised here.
    logging.getLogger("distributed").handlers = [logging.NullHandler()]
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise OSError(
            f"cannot reach a Dask scheduler at {address} ({error}): start one with 'dask scheduler', "
            "and give its address, such as tcp://127.0.0.1:8786"
        ) from None
    with client:
        if not client.nthreads():
            log.warning("the cluster has no workers yet; start some with 'dask worker %s'", address)
        futures = client.map(_analyze, list(tasks.values()), pure=False)
        names = {future.key: name for future, name in zip(futures, tasks, strict=True)}
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                result = future.result()
            except Exception as error:
                if client.status != "running":
                    raise OSError(f"lost the scheduler at {address}: run this again to resume") from None
                result = Result(f"the cluster failed on it ({type(error).__name__}: {error})")
            future.release()
            yield names[future.key], result
        with contextlib.suppress(OSError):
            client.run(_release_idle, on_error="ignore")


def _analyze(task: Task) -> Result:
    return _POOL.analyze(task)


def _release_idle() -> None:
    _POOL.release_idle()
