"""The dashboard's one loop, which listens to publishers and answers pages in turn."""

import asyncio
import logging
import socket
import threading
from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path

import numpy as np

from omd_stream.common.extras import require
from omd_stream.dashboard.address import Address
from omd_stream.dashboard.listener import Listener
from omd_stream.wire.access import Key

log = logging.getLogger(__name__)

_IDLE_SECONDS = 0.02


def announce(url: str) -> None:
    log.info("serving the dashboard at %s", url, extra={"fields": {"url": url}})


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
    require("tornado", "dashboard", "the dashboard")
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
    from tornado.httpserver import HTTPServer

    from omd_stream.dashboard.web import application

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
