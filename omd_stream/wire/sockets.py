"""Opening ZeroMQ sockets, with errors that say what to do, and keeping them connected."""

import logging
import re
import socket
import time
import uuid
from typing import Any

import zmq
from zmq.utils.monitor import recv_monitor_message

Socket = zmq.Socket[bytes]
Context = zmq.Context[Socket]

_EXAMPLE = "an endpoint looks like tcp://127.0.0.1:5556"

log = logging.getLogger(__name__)

# How long ZeroMQ has to announce its own retry, before we make one.
_REDIAL_SECONDS = 0.5
_REFUSALS = (
    zmq.Event.HANDSHAKE_FAILED_AUTH
    | zmq.Event.HANDSHAKE_FAILED_PROTOCOL
    | zmq.Event.HANDSHAKE_FAILED_NO_DETAIL
)
_EVENTS = _REFUSALS | zmq.Event.HANDSHAKE_SUCCEEDED | zmq.Event.DISCONNECTED | zmq.Event.CONNECT_RETRIED


def make(context: Context, kind: int, **options: Any) -> Socket:
    try:
        made = context.socket(kind)
    except zmq.ZMQError as error:
        raise OSError(f"cannot open another socket ({error}): raise the limit with 'ulimit -n'") from None
    # Keep-alive notices a peer that vanished without a word.
    defaults = {"linger": 0, "tcp_keepalive": 1, "tcp_keepalive_idle": 30, "tcp_keepalive_intvl": 10}
    for name, value in (defaults | options).items():
        setattr(made, name, value)
    return made


def check_form(endpoint: str) -> None:
    if not isinstance(endpoint, str) or not re.fullmatch(r"tcp://.+:(\d+|\*)|(?!tcp:)\w+://.+", endpoint):
        raise ValueError(f"{endpoint!r} is not an endpoint: {_EXAMPLE}")
    port = endpoint.rpartition(":")[2]
    if endpoint.startswith("tcp:") and port != "*" and int(port) > 65535:  # ZeroMQ would wrap it around.
        raise ValueError(f"the port in {endpoint!r} is too high: {_EXAMPLE}")
    if endpoint.startswith("ipc:") and not zmq.has("ipc"):
        raise ValueError(f"ZeroMQ has no ipc:// on this system, as is usual on Windows: {_EXAMPLE}")


def bind(target: Socket, endpoint: str) -> str:
    """Bind, and return the endpoint with any wildcard port filled in."""
    in_use = f"{endpoint} is already in use: stop the program that has it, or choose another endpoint"
    if endpoint.startswith("ipc://") and _is_served(endpoint.removeprefix("ipc://")):
        raise OSError(in_use)  # ZeroMQ would take the path from its owner without a word.
    target.ipv6 = "[" in endpoint
    try:
        target.bind(endpoint.replace("tcp://localhost:", "tcp://127.0.0.1:"))
    except zmq.ZMQError as error:
        if error.errno == zmq.EADDRINUSE:  # On Windows, Python's own has another number.
            raise OSError(in_use) from None
        raise _bad_endpoint("publish on", endpoint, error) from None
    return target.getsockopt_string(zmq.LAST_ENDPOINT)


def connect(target: Socket, endpoint: str) -> None:
    check_form(endpoint)
    target.ipv6 = "[" in endpoint
    try:
        target.connect(endpoint)
    except zmq.ZMQError as error:
        raise _bad_endpoint("connect to", endpoint, error) from None


def _bad_endpoint(action: str, endpoint: str, error: zmq.ZMQError) -> ValueError:
    return ValueError(f"cannot {action} {endpoint!r} ({zmq.strerror(error.errno or 0)}): {_EXAMPLE}")


def _is_served(path: str) -> bool:
    if not hasattr(socket, "AF_UNIX"):
        return False
    with socket.socket(socket.AF_UNIX) as probe:
        probe.settimeout(1)
        return probe.connect_ex(path) == 0


class Dialer:
    """Connects a socket. Call `tend` a few times a second, from the socket's thread.

    ZeroMQ reconnects by itself after a lost connection, but gives up for good, and without a word, after an
    oversized message or a refused key.

    Attributes:
        refused: Whether the latest handshake failed, as it does with a wrong or missing key.
        broken: How many working connections were cut off for a message that broke the rules.
    """

    def __init__(self, target: Socket, endpoint: str) -> None:
        self.socket, self.endpoint = target, endpoint
        self.refused = False
        self.broken = 0
        self._greeted = False
        self._dropped_at: float | None = None
        address = f"inproc://dialer-{uuid.uuid4().hex}"
        # With no limit, because ZeroMQ's own thread would block at one.
        self._events = make(target.context, zmq.PAIR, rcvhwm=0)
        target.monitor(address, _EVENTS)
        self._events.connect(address)
        try:
            connect(target, endpoint)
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
