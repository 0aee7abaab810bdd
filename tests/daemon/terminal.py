"""`omd-stream` on a pseudo-terminal."""

import contextlib
import os
import pty
import re
import signal
import subprocess

from tests.support import COMMAND


class Terminal(contextlib.ExitStack):
    def __init__(self, *arguments):
        super().__init__()
        self._screen, far_end = pty.openpty()
        self.callback(os.close, self._screen)
        environment = os.environ | {"TERM": "xterm", "COLUMNS": "160", "LINES": "40"}
        streams = dict.fromkeys(("stdin", "stdout", "stderr"), far_end)
        self._process = subprocess.Popen([*COMMAND, *map(str, arguments)], env=environment, **streams)
        self.callback(self._process.wait)
        self.callback(self._process.kill)
        os.close(far_end)

    def expect(self, pattern):
        """Read until the text, without its escape sequences, matches."""
        shown = b""
        while not re.search(pattern.encode(), re.sub(rb"\x1b\[[?\d;]*\w", b"", shown), re.DOTALL):
            shown += os.read(self._screen, 2**16)

    def interrupt(self):
        self._process.send_signal(signal.SIGINT)
        with contextlib.suppress(OSError):
            while os.read(self._screen, 2**16):
                pass
        return self._process.wait()
