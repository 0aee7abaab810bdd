"""Keeping a socket connected.

ZeroMQ reconnects by itself after a lost connection, but gives up for good, and without a word, after an
oversized message or a refused key.
"""

import logging
import time
import uuid

import zmq
from zmq.utils.monitor import recv_monitor_message

from omd_stream.wire import sockets

log = logging.getLogger(__name__)

# How long ZeroMQ has to announce its own retry, before we make one.
_REDIAL_SECONDS = 0.5
_REFUSALS = (
    zmq.Event.HANDSHAKE_FAILED_AUTH
    | zmq.Event.HANDSHAKE_FAILED_PROTOCOL
    | zmq.Event.HANDSHAKE_FAILED_NO_DETAIL
)
_EVENTS = _REFUSALS | zmq.Event.HANDSHAKE_SUCCEEDED | zmq.Event.DISCONNECTED | zmq.Event.CONNECT_RETRIED


class Dialer:
    """Connects a socket. Call `tend` a few times a second, from the socket's thread.

    Attributes:
        refused: Whether the latest handshake failed, as it does with a wrong or missing key.
        broken: How many working connections were cut off for a message that broke the rules.
    """

    def __init__(self, socket: sockets.Socket, endpoint: str) -> None:
        self.socket, self.endpoint = socket, endpoint
        self.refused = False
        self.broken = 0
        self._greeted = False
        self._dropped_at: float | None = None
        address = f"inproc://dialer-{uuid.uuid4().hex}"
        # With no limit, because ZeroMQ's own thread would block at one.
        self._events = sockets.make(socket.context, zmq.PAIR, rcvhwm=0)
        socket.monitor(address, _EVENTS)
        self._events.connect(address)
        try:
            sockets.connect(socket, endpoint)
        except ValueError:
            self.close()
            raise

    def tend(self) -> None:
        while self._events.poll(0):
            self._take(recv_monitor_message(self._events)["event"])
        overdue = self._dropped_at is not None and time.monotonic() > self._dropped_at + _REDIAL_SECONDS
        if overdue and not self.socket.poll(0):  # Disconnecting would discard what is queued.
            self.broken += self._greeted
            self._greeted, self._dropped_at = False, None
            self.socket.disconnect(self.endpoint)
            self.socket.connect(self.endpoint)

    def close(self) -> None:
        """Call before the socket closes: ZeroMQ's thread blocks on an event that nobody can take."""
        self.socket.monitor(None, 0)
        self._events.close(0)

    def _take(self, event: int) -> None:
        if event == zmq.Event.HANDSHAKE_SUCCEEDED:
            self._greeted, self.refused = True, False
        elif event == zmq.Event.DISCONNECTED:
            self._dropped_at = time.monotonic()
        elif event == zmq.Event.CONNECT_RETRIED:
            self._greeted, self._dropped_at = False, None
        elif not self.refused:
            self.refused = True
            log.warning("%s refused the connection: check the endpoint and the keys", self.endpoint)
