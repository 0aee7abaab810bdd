"""Receiving checked messages from any number of publishers."""

import math
import time
import weakref
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import zmq

from omd_stream.common.arrays import Floats
from omd_stream.wire import access, messages, sockets
from omd_stream.wire.dialer import Dialer
from omd_stream.wire.keys import Key

MAX_ENDPOINTS = 1000
_TEND_SECONDS = 0.25


class Message(NamedTuple):
    endpoint: str
    header: messages.Header
    rows: Floats | None


class Inlet:
    """One socket per endpoint, so that every message can be told from another publisher's."""

    def __init__(
        self,
        endpoints: Sequence[str],
        topics: Sequence[str],
        *,
        server_key: Key | Sequence[Key] | None = None,
        secret_key: Key | None = None,
    ) -> None:
        if not 1 <= len(endpoints) <= MAX_ENDPOINTS:
            raise ValueError(f"give from 1 to {MAX_ENDPOINTS} endpoints, not {len(endpoints)}")
        options = dict(
            zip(endpoints, access.client_options(len(endpoints), server_key, secret_key), strict=True)
        )
        self._undecodable = 0
        self._context: sockets.Context = zmq.Context()
        self._context.set(zmq.MAX_SOCKETS, 1024 + 3 * len(options))  # A dialer needs two of its own.
        self._poller = zmq.Poller()
        self._dialers: dict[sockets.Socket, Dialer] = {}
        self._ready: deque[sockets.Socket] = deque()
        self._tended = 0.0
        self._release = weakref.finalize(self, _release, self._context, self._dialers)
        try:
            for endpoint, curve in options.items():
                socket = sockets.make(self._context, zmq.SUB, maxmsgsize=messages.MAX_MESSAGE_BYTES, **curve)
                self._open(socket, endpoint, topics)
        except BaseException:
            self.close()
            raise

    def _open(self, socket: sockets.Socket, endpoint: str, topics: Sequence[str]) -> None:
        socket.sndhwm = 0  # Subscriptions beyond this limit would be dropped.
        for topic in topics:
            socket.subscribe(topic)
        self._dialers[socket] = Dialer(socket, endpoint)
        self._poller.register(socket, zmq.POLLIN)

    @property
    def malformed(self) -> int:
        """Messages that were skipped as oversized or not valid."""
        return self._undecodable + sum(dialer.broken for dialer in self._dialers.values())

    @property
    def refused(self) -> list[str]:
        """The endpoints that turn us away, as they do for a wrong or missing key."""
        return [dialer.endpoint for dialer in self._dialers.values() if dialer.refused]

    def subscribe(self, endpoint: str, topic: str, wanted: bool) -> None:
        for socket, dialer in self._dialers.items():
            if dialer.endpoint == endpoint:
                (socket.subscribe if wanted else socket.unsubscribe)(topic)

    def receive(self, timeout: float | None) -> Message | None:
        """The next good message, or None after `timeout` seconds. Malformed ones are counted and skipped."""
        if self._context.closed:
            raise ValueError("this subscriber is closed")
        deadline = math.inf if timeout is None else time.monotonic() + timeout
        while True:
            if not self._ready:
                self._tend()
                wait = min(max(deadline - time.monotonic(), 0), _TEND_SECONDS)
                self._ready.extend(socket for socket, _ in self._poller.poll(math.ceil(1000 * wait)))
            if self._ready and (message := self._take(self._ready.popleft())):
                return message
            if not self._ready and time.monotonic() >= deadline:
                return None

    def _tend(self) -> None:
        if time.monotonic() >= self._tended + _TEND_SECONDS:
            self._tended = time.monotonic()
            for dialer in self._dialers.values():
                dialer.tend()

    def _take(self, socket: sockets.Socket) -> Message | None:
        endpoint = self._dialers[socket].endpoint
        try:
            decoded = messages.decode(socket.recv_multipart())
        except messages.NewerVersionError as error:
            raise messages.NewerVersionError(f"{endpoint}: {error}") from None
        except ValueError:
            self._undecodable += 1
            return None
        return None if decoded is None else Message(endpoint, *decoded)

    def close(self) -> None:
        self._release()


def _release(context: sockets.Context, dialers: dict[sockets.Socket, Dialer]) -> None:
    for dialer in dialers.values():
        dialer.close()
    context.destroy(linger=0)
