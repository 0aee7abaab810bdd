"""The process that holds a microphone, started by `Microphone`.

When a sound server freezes, every PortAudio call blocks for good, and its device list is fixed at start.
A process of its own can be killed, and a new one sees a device that was plugged back in.

Output: one JSON line; then, once a byte arrives on standard input, chunks of `CHUNK` and float32 samples.
"""

import json
import os
import queue
import struct
import sys
import threading
from typing import Any, BinaryIO

from omd_stream.sources import portaudio

# Bytes that follow, whether the device overflowed before them, and samples dropped before them.
CHUNK = struct.Struct("<I?Q")
_QUEUE_BLOCKS = 4096


class Capture:
    def __init__(self) -> None:
        self.blocks: queue.Queue[tuple[bool, int, bytes]] = queue.Queue(_QUEUE_BLOCKS)
        self._dropped = 0

    def callback(self, data: Any, frames: int, _time: Any, status: Any) -> None:
        try:
            self.blocks.put_nowait((status.input_overflow, self._dropped, bytes(data)))
            self._dropped = 0
        except queue.Full:
            self._dropped += frames

    def forward(self, out: BinaryIO) -> None:
        overflow, dropped, data = self.blocks.get()
        out.write(CHUNK.pack(len(data), overflow, dropped) + data)
        out.flush()


def _leave_with_parent(go: threading.Event) -> None:
    while os.read(0, 1):
        go.set()
    os._exit(0)


def main(query: str, rate: float | None, channels: int) -> None:
    go = threading.Event()
    threading.Thread(target=_leave_with_parent, args=(go,), daemon=True).start()
    capture = Capture()
    try:
        sounddevice = portaudio.load()
        device = portaudio.find_device(query, "input")
        settings = {"device": device["index"], "samplerate": rate, "channels": channels, "dtype": "float32"}
        try:
            trial = sounddevice.InputStream(**settings)
        except sounddevice.PortAudioError as error:
            raise ValueError(
                f"cannot open {device['name']!r} ({error.args[0]}): it has {device['max_input_channels']} "
                f"input channels and prefers {device['default_samplerate']:g} Hz; check --rate and --channels"
            ) from None
        print(json.dumps({"rate": trial.samplerate}), flush=True)
        trial.close()
    except (OSError, ValueError) as error:
        print(json.dumps({"error": str(error)}), flush=True)
        return
    go.wait()
    stream = sounddevice.InputStream(
        **settings, callback=capture.callback, finished_callback=lambda: os._exit(1)
    )
    stream.start()
    while True:
        capture.forward(sys.stdout.buffer)


if __name__ == "__main__":
    try:
        main(*json.loads(sys.argv[1]))
    finally:
        os._exit(1)  # PortAudio's own clean-up can block.
