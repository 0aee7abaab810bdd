"""Log lines on standard error, as plain text or JSON."""

import json
import logging
import sys
import warnings
from datetime import UTC, datetime

from omd_stream.common.text import printable


class _Lines(logging.Handler):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def emit(self, record: logging.LogRecord) -> None:
        moment = datetime.fromtimestamp(record.created, UTC)
        level, message = record.levelname.lower(), record.getMessage()
        if self._as_json:
            fields = getattr(record, "fields", {})
            line = json.dumps({"time": moment.isoformat(), "level": level, "message": message, **fields})
        else:
            line = f"{moment.astimezone():%Y-%m-%d %H:%M:%S} {level}: {printable(message)}"
        try:
            # Looked up each time, because a live table redirects it.
            print(line, file=sys.stderr, flush=True)
        except (OSError, ValueError):
            return  # A full disk or a closed pipe must not stop the stream.


def configure(as_json: bool = False) -> None:
    log = logging.getLogger("omd_stream")
    log.handlers = [_Lines(as_json)]
    log.setLevel(logging.INFO)
    log.propagate = False
    warnings.showwarning = lambda message, *_, **__: log.warning("%s", message)
