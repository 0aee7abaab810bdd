"""A PUB socket that knows who listens, and either never waits or never drops."""

import logging
import threading
import time
from collections.abc import Sequence
from typing import cast

import zmq

from omd_stream.wire import sockets
from omd_stream.wire.access import Gate

log = logging.getLogger(__name__)

# Messages held for each slow subscriber. Beyond that, a live socket drops the newest.
QUEUE_MESSAGES = 2000
_POLL_MS = 100
_LINGER_MS = 500


class PubSocket:
    """With `lossless`, calls wait for subscribers until `stop` is set."""

    def __init__(
        self, endpoint: str, lossless: bool, stop: threading.Event | None, gate: Gate | None = None
    ) -> None:
        gate = gate or Gate()
        gate.check(endpoint)
        if lossless and endpoint.startswith("ipc://"):
            # ZeroMQ discards what is still in the socket's buffer when the far end hangs up.
            log.warning("over ipc://, a slow subscriber can lose the end of a lossless run: prefer tcp://")
        self._lossless = lossless
        self._stop = stop or threading.Event()
        self._prefixes: set[bytes] = set()
        self._channels: dict[tuple[bytes, int], list[int]] = {}
        self._context: sockets.Context = zmq.Context()
        self._socket = sockets.make(
            self._context,
            zmq.XPUB,
            sndhwm=QUEUE_MESSAGES,
            sndtimeo=_POLL_MS,
            maxmsgsize=4096,  # Only handshakes and subscriptions come in.
            xpub_nodrop=int(lossless),
            **gate.start(self._context),
        )
        try:
            self.endpoint = sockets.bind(self._socket, endpoint)
        except BaseException:
            self._socket.close()
            self._context.term()
            raise

    def refresh(self, wait_ms: int = 0) -> bool:
        """Take in changes of subscription, and return whether there were any."""
        if self._socket.closed:
            raise ValueError("this publisher is closed")
        if wait_ms:
            self._socket.poll(wait_ms)
        changed = False
        while cast(int, self._socket.get(zmq.EVENTS)) & zmq.POLLIN:
            event = self._socket.recv()
            if event.startswith(b"\x01"):
                self._prefixes.add(event[1:])
            elif event.startswith(b"\x00"):
                self._prefixes.discard(event[1:])
            self._channels.clear()
            changed = True
        return changed

    def wait_for_subscriber(self, timeout: float | None = None) -> bool:
        self.refresh()
        if not self._prefixes:
            log.info("waiting for a subscriber on %s", self.endpoint)
            deadline = None if timeout is None else time.monotonic() + timeout
            while not (self._prefixes or self._stop.is_set() or (deadline and time.monotonic() > deadline)):
                self.refresh(_POLL_MS)
            # A subscriber's topics arrive one by one.
            for _ in range(10):
                if not self.refresh(_POLL_MS):
                    break
        return bool(self._prefixes)

    def prepare(self) -> None:
        """Call before a batch of messages."""
        if self._lossless:
            self.wait_for_subscriber()
        else:
            self.refresh()

    def wants(self, topic: bytes) -> bool:
        return any(topic.startswith(prefix) for prefix in self._prefixes)

    def wanted_channels(self, kind: bytes, channels: int) -> list[int]:
        """The channels N, of this many, whose topic `kind/N/` someone subscribes to."""
        if (kind, channels) not in self._channels:
            wanted = [channel for channel in range(channels) if self.wants(b"%b/%d/" % (kind, channel))]
            self._channels[kind, channels] = wanted
        return self._channels[kind, channels]

    def limit_queues(self, messages: int) -> None:
        """Hold at most this many messages for each slow subscriber, also for those already connected."""
        if messages != self._socket.sndhwm:
            self._socket.sndhwm = messages

    def send(self, parts: Sequence[bytes]) -> None:
        while True:
            try:
                for part in parts[:-1]:  # Only the first part can block.
                    self._socket.send(part, zmq.SNDMORE)
                self._socket.send(parts[-1])
            except zmq.Again:
                if not self._stop.is_set():
                    continue
                self._socket.xpub_nodrop = 0
            return

    def close(self) -> None:
        """Deliver what is queued: all of it if lossless, otherwise what goes out in half a second."""
        if self._socket.closed:
            return
        self._socket.close(-1 if self._lossless else _LINGER_MS)
        # Terminating cannot be interrupted, so another thread does it.
        delivery = threading.Thread(target=self._context.term, daemon=True)
        delivery.start()
        while delivery.is_alive() and not self._stop.is_set():
            delivery.join(_POLL_MS / 1000)
        delivery.join(2 * _LINGER_MS / 1000)
