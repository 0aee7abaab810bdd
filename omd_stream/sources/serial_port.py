"""A serial port that prints samples as lines, as an Arduino does."""

import os
import re
import threading
from collections.abc import Iterator
from typing import Any

from omd_stream.common import checks
from omd_stream.common.arrays import Floats
from omd_stream.common.extras import require
from omd_stream.sources.pipe import ByteSource
from omd_stream.sources.source import POLL_SECONDS, Source, SourceSettings, required_rate

# Many boards restart when their port is opened.
_BOOT_SECONDS = 5.0
# The smallest input buffer of any system is 4096 bytes.
_NEARLY_FULL = 4000


class SerialPort(ByteSource):
    live = reopens = True

    def __init__(self, settings: SourceSettings, port: str, previous: Source | None) -> None:
        serial = require("serial", "daq", "a serial source")
        rate = required_rate(settings, "serial lines")
        baud = checks.whole("--baud", settings.baud, 50, 100_000_000)
        if settings.format not in (None, "text"):
            raise ValueError(
                "a serial source reads text: in raw bytes, one lost byte would spoil all that follow"
            )
        ports = require("serial.tools.list_ports", "daq", "a serial source").comports()
        boards = {found.device: _board(found) for found in ports}
        self.device = boards.get(port) or boards.get(os.path.realpath(port), "")
        if previous and previous.device not in ("", self.device):
            # A board that is plugged in again may get another port, and another board its old one.
            port = next((place for place, board in boards.items() if board == previous.device), "")
            self.device = previous.device
            if not port:
                raise OSError(f"{self.device} is gone: plug it back in")
        try:
            self._port = serial.Serial(port or None, baud, timeout=POLL_SECONDS, exclusive=True)
            if not port:
                raise OSError("none is named")
        except OSError as error:
            found = ", ".join(f"serial:{place}" for place in boards) or "none"
            raise OSError(f"cannot open serial port {port!r} ({error}); ports found: {found}") from None
        self._closed = False
        self._lock = threading.Lock()
        self._mid_line = True
        try:
            super().__init__(settings, "text", _BOOT_SECONDS + settings.timeout + 5 / rate)
        except TimeoutError as error:
            raise TimeoutError(
                f"{port}: {error}; check that the board prints them, and --baud ({baud})"
            ) from None

    def _receive(self) -> bytes | None:
        if self._closed:
            return None
        with self._lock:
            if not self._port.is_open:
                return None
            data: bytes = self._port.read(self._port.in_waiting or 1)
        if self._mid_line:
            # The port may have opened within a line, unless it then falls silent.
            _, *after = re.split(b"[\r\n]", data, maxsplit=1)
            self._mid_line = bool(data) and not after
            return b"".join(after)
        return data

    def blocks(self) -> Iterator[Floats | int]:
        if self._lines and self._port.in_waiting > _NEARLY_FULL:  # Bytes may have been lost since it opened.
            self._port.reset_input_buffer()
            self._lines.forget()
            self._mid_line = True
        yield from super().blocks()

    def close(self) -> None:
        self._closed = True
        with self._lock:
            self._port.close()


def _board(port: Any) -> str:
    """What tells a USB board from others: its make, and its serial number or else the socket it is in."""
    if port.vid is None:
        return ""
    # Each port of an adapter with several has a number at the end of its location.
    socket, _, interface = (port.location or "").partition(":")
    return f"USB {port.vid:04x}:{port.pid:04x} {port.serial_number or socket} {interface}".strip()
