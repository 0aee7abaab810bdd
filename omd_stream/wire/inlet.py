"""Receiving checked messages from any number of publishers."""

import math
import time
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import zmq

from omd_stream.common.arrays import Floats
from omd_stream.wire import messages, sockets

MAX_ENDPOINTS = 1000


class Message(NamedTuple):
    endpoint: str
    header: messages.Header
    rows: Floats | None


class Inlet:
    """One socket per endpoint, so that every message can be told from another publisher's."""

    def __init__(self, endpoints: Sequence[str], topics: Sequence[str]) -> None:
        if not 1 <= len(endpoints) <= MAX_ENDPOINTS:
            raise ValueError(f"give from 1 to {MAX_ENDPOINTS} endpoints, not {len(endpoints)}")
        self.malformed = 0
        self._context: sockets.Context = zmq.Context()
        self._poller = zmq.Poller()
        self._endpoints: dict[sockets.Socket, str] = {}
        self._ready: deque[sockets.Socket] = deque()
        try:
            for endpoint in dict.fromkeys(endpoints):
                self._open(endpoint, topics)
        except BaseException:
            self.close()
            raise

    def _open(self, endpoint: str, topics: Sequence[str]) -> None:
        socket = sockets.make(self._context, zmq.SUB, maxmsgsize=messages.MAX_MESSAGE_BYTES)
        self._endpoints[socket] = endpoint
        for topic in topics:
            socket.subscribe(topic)
        sockets.connect(socket, endpoint)
        self._poller.register(socket, zmq.POLLIN)

    def subscribe(self, endpoint: str, topic: str, wanted: bool) -> None:
        for socket, own in self._endpoints.items():
            if own == endpoint:
                (socket.subscribe if wanted else socket.unsubscribe)(topic)

    def receive(self, timeout: float | None) -> Message | None:
        """The next good message, or None after `timeout` seconds. Malformed ones are counted and skipped."""
        if self._context.closed:
            raise ValueError("this subscriber is closed")
        deadline = math.inf if timeout is None else time.monotonic() + timeout
        while True:
            if not self._ready:
                wait = min(max(deadline - time.monotonic(), 0), 0.25)
                self._ready.extend(socket for socket, _ in self._poller.poll(math.ceil(1000 * wait)))
            if self._ready and (message := self._take(self._ready.popleft())):
                return message
            if not self._ready and time.monotonic() >= deadline:
                return None

    def _take(self, socket: sockets.Socket) -> Message | None:
        try:
            decoded = messages.decode(socket.recv_multipart())
        except messages.NewerVersionError as error:
            raise messages.NewerVersionError(f"{self._endpoints[socket]}: {error}") from None
        except ValueError:
            self.malformed += 1
            return None
        return None if decoded is None else Message(self._endpoints[socket], *decoded)

    def close(self) -> None:
        self._context.destroy(linger=0)
