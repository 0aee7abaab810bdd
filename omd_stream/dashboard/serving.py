"""The dashboard's one loop, which listens to publishers and answers pages in turn. It needs the extra.

The server keeps nothing for a page and sends nothing unasked, so a slow browser only asks less often.
"""

import asyncio
import logging
import math
import socket
import threading
from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path

import msgspec
import numpy as np
from tornado.httpserver import HTTPServer
from tornado.iostream import StreamClosedError
from tornado.web import Application, HTTPError, RequestHandler

from omd_stream.common.checks import MAX_CHANNELS
from omd_stream.dashboard.address import Address, announce
from omd_stream.dashboard.listener import Listener
from omd_stream.dashboard.memory import LAST_TIME, Memory
from omd_stream.dashboard.overall import clip_of, overall
from omd_stream.dashboard.picture import Request, picture
from omd_stream.dashboard.spectrogram import Axis
from omd_stream.wire.access import Key

log = logging.getLogger(__name__)

_PAGE = Path(__file__).with_name("page")
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_LONGEST_SPAN = 20 * 366 * 86400
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}

_IDLE_SECONDS = 0.02


class _Handler(RequestHandler):
    def set_default_headers(self) -> None:
        for name, value in _HEADERS.items():
            self.set_header(name, value)

    def prepare(self) -> None:
        host, headers = self.request.host, self.request.headers
        # A link from elsewhere may open the page; nothing else from elsewhere is answered.
        fetcher = "none" if self.request.path == "/" else headers.get("Sec-Fetch-Site", "none")
        origin = headers.get("Origin", host).split("://")[-1]
        if (
            not self.settings["address"].is_own(host)
            or origin != host
            or fetcher not in ("none", "same-origin")
        ):
            raise HTTPError(403, reason="Open the dashboard at the address that it logged")

    def compute_etag(self) -> None:
        return None

    def log_exception(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: object
    ) -> None:
        if not isinstance(error, HTTPError | StreamClosedError):
            log.error("cannot answer %s: %r", self.request.uri, error)

    def answer(self, kind: str, content: bytes) -> None:
        self.set_header("Content-Type", f"{kind}; charset=utf-8")
        self.write(content)

    def number(self, name: str, least: float, most: float) -> float | None:
        if (given := self.get_query_argument(name, None)) is None:
            return None
        try:
            number = float(given)
        except ValueError:
            number = math.nan
        if not least <= number <= most:
            raise HTTPError(400, reason=f"No such {name}")
        return number

    def memory(self) -> Memory:
        memories: list[Memory] = list(self.settings["listener"].memories.values())
        return memories[int(self.number("publisher", 0, len(memories) - 1) or 0)]


class _File(_Handler):
    def get(self, name: str) -> None:
        if name not in self.settings["files"]:
            raise HTTPError(404)
        self.answer(*self.settings["files"][name])


class _State(_Handler):
    def get(self) -> None:
        state = overall(self.settings["listener"], self.get_query_argument("search", ""))
        self.answer("application/json", msgspec.json.encode(state))


class _Picture(_Handler):
    def get(self) -> None:
        memory, channel = self.memory(), int(self.number("channel", 0, MAX_CHANNELS - 1) or 0)
        low, high = (self.number(name, 0, 1e30) for name in ("low", "high"))
        log = {"log": True, "linear": False}.get(self.get_query_argument("scale", ""))
        shown_log = bool(self.number("log", 0, 1))
        if low is not None and high is not None and (high <= low * (1 + 1e-9) or (shown_log and low < 1e-30)):
            raise HTTPError(400, reason="No such range of frequencies")
        mode = self.number("mode", 0, 2**53)
        request = Request(
            channel=channel,
            seconds=self.number("span", 1e-3, _LONGEST_SPAN),
            until=self.number("until", 0, LAST_TIME),
            axis=None if low is None or high is None else Axis(low, high, shown_log),
            fit=self.number("fit", 0, 1) != 0,
            log=log,
            mode=None if mode is None else int(mode),
            waves=bool(self.number("waves", 0, 1)),
            width=int(self.number("width", 16, 1200) or 900),
            height=int(self.number("height", 16, 500) or 300),
        )
        shown = picture(self.settings["listener"], memory, request)
        self.answer("application/json", msgspec.json.encode(shown))


class _Clip(_Handler):
    async def get(self, name: str) -> None:
        """Only a file that an alarm names is served."""
        memory = self.memory()
        named = [
            each for each in memory.alarms() + memory.past.excerpted_alarms() if Path(each.clip).name == name
        ]
        if not (named and (path := clip_of(named[0]))):
            raise HTTPError(404)
        self.set_header("Content-Type", "audio/wav")
        with path.open("rb") as file:
            self.set_header("Content-Length", path.stat().st_size)
            while piece := file.read(2**20):
                self.write(piece)
                await self.flush()


def application(listener: Listener, address: Address) -> Application:
    files = {
        path.name: (_TYPES[path.suffix], path.read_bytes())
        for path in _PAGE.iterdir()
        if path.suffix in _TYPES
    }
    files[""] = files.pop("index.html")
    return Application(
        [("/state", _State), ("/picture", _Picture), ("/clips/(.+)", _Clip), ("/(.*)", _File)],
        listener=listener,
        address=address,
        files=files,
        log_function=lambda _: None,
    )


def serve(
    endpoints: Sequence[str],
    address: Address,
    stop: threading.Event,
    server_keys: Sequence[Key] | None = None,
    secret_key: Key | None = None,
    on_ready: Callable[[str], object] = announce,
    histories: Sequence[Path] = (),
) -> None:
    """Until `stop` is set. `on_ready` gets the page's URL."""
    with (
        address.listen() as port,
        closing(Listener(endpoints, server_keys, secret_key, histories)) as listener,
        np.errstate(all="ignore"),  # Any number may come over the wire.
    ):
        asyncio.run(_loop(listener, address, port, stop, on_ready))


async def _loop(
    listener: Listener,
    address: Address,
    port: socket.socket,
    stop: threading.Event,
    on_ready: Callable[[str], object],
) -> None:
    server = HTTPServer(
        application(listener, address), max_body_size=1024, idle_connection_timeout=60, body_timeout=10
    )
    server.add_socket(port)
    on_ready(address.url(port.getsockname()[1]))
    try:
        while not stop.is_set():
            await asyncio.sleep(0 if listener.listen() else _IDLE_SECONDS)
    finally:
        server.stop()
        await server.close_all_connections()
