"""A dashboard beside an engine, in a process of its own so that it cannot hold the engine up.

The child reads its settings from standard input, and stops when that closes, which it also does if the parent
is killed. It writes its URL to standard output, and anything else there is for the parent's log.
"""

import logging
import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO

import msgspec

from omd_stream.common.children import start_module
from omd_stream.common.extras import require
from omd_stream.config.settings import PublishSettings
from omd_stream.dashboard.address import Address, announce
from omd_stream.wire import access

log = logging.getLogger(__name__)

_STOP_SECONDS = 3
_EVERY_INTERFACE = {"tcp://0.0.0.0:": "tcp://127.0.0.1:", "tcp://[::]:": "tcp://[::1]:"}


class _Settings(msgspec.Struct):
    endpoint: str
    port: int
    server_key: str | None
    secret_key: str | None


class Companion(ExitStack):
    """Make it before the publisher, whose list of clients it may add itself to; then `start` it."""

    def __init__(self, publish: PublishSettings, port: int) -> None:
        super().__init__()
        if publish.lossless:
            raise ValueError(
                "--lossless waits for its subscribers, so --dashboard would start it and set its pace: "
                "leave one out, or run 'omd-stream dashboard' on its own"
            )
        # The child would find these faults too, but only after the engine has been compiled.
        require("tornado", "dashboard", "--dashboard")
        Address(port=port).listen().close()
        self._settings = _Settings("", port, None, None)
        self._stopping, self._url = False, ""
        self._child: subprocess.Popen[bytes] | None = None
        self._key_files = self.enter_context(ExitStack())
        if publish.secret_key and publish.clients:
            self._settings.server_key = access.key_pair(publish.secret_key).public.decode()
            folder = self._key_files.enter_context(tempfile.TemporaryDirectory())
            public, secret = access.generate(Path(folder, "dashboard"))
            publish.clients.append(str(public))
            self._settings.secret_key = str(secret)

    def start(self, endpoint: str) -> None:
        """Returns once the page is served."""
        for bound, reachable in _EVERY_INTERFACE.items():
            endpoint = endpoint.replace(bound, reachable)
        self._settings.endpoint = endpoint
        self._child = child = start_module(__name__, stderr=subprocess.STDOUT)
        self.callback(self._stop, child)
        assert child.stdin and child.stdout
        child.stdin.write(msgspec.json.encode(self._settings) + b"\n")
        child.stdin.flush()
        lines, last = _lines(child.stdout), "the dashboard stopped as it started"
        for last in lines:
            if last.startswith("http://"):
                self._key_files.close()
                self._url = last
                announce(last)
                threading.Thread(target=self._relay, args=(lines,), daemon=True).start()
                return
        raise OSError(last)

    def linger(self, stop: threading.Event) -> None:
        """After the run: someone at a terminal may still be looking, so keep serving until `stop` is set."""
        if self._child and sys.stderr.isatty() and not stop.is_set():
            log.info("the source has ended; the dashboard stays at %s until Ctrl-C", self._url)
            while self._child.poll() is None and not stop.wait(0.2):
                pass

    def _relay(self, lines: Iterator[str]) -> None:
        for line in lines:
            log.warning("dashboard: %s", line)
        if not self._stopping:
            log.error("the dashboard has stopped; the engine goes on")

    def _stop(self, child: subprocess.Popen[bytes]) -> None:
        self._stopping = True
        assert child.stdin
        with suppress(OSError, subprocess.TimeoutExpired):
            child.stdin.close()
            child.wait(_STOP_SECONDS)
        child.kill()
        child.wait()


def _lines(pipe: IO[bytes]) -> Iterator[str]:
    with pipe:
        for line in pipe:
            yield line.decode(errors="replace").strip()


def _main() -> None:
    from omd_stream.dashboard.serving import serve

    settings = msgspec.json.decode(sys.stdin.buffer.readline(), type=_Settings)
    stop = threading.Event()

    def await_parent() -> None:
        os.read(0, 1)
        stop.set()

    threading.Thread(target=await_parent, daemon=True).start()
    try:
        serve(
            [settings.endpoint],
            Address(port=settings.port),
            stop,
            [settings.server_key] if settings.server_key else None,
            settings.secret_key,
            on_ready=lambda url: print(url, flush=True),
        )
    except (ValueError, OSError, ImportError) as error:
        sys.exit(str(error))


if __name__ == "__main__":
    _main()
