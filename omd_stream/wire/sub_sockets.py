"""SUB sockets that receive checked messages from any number of publishers."""

import math
import time
import weakref
from collections import deque
from collections.abc import Sequence

import zmq

from omd_stream.common.checks import MAX_CHANNELS
from omd_stream.wire import access, messages, packing, sockets
from omd_stream.wire.access import Key
from omd_stream.wire.batching import Batch
from omd_stream.wire.decoding import Message, decode
from omd_stream.wire.sockets import Dialer

MAX_ENDPOINTS = 1000
_TEND_SECONDS = 0.25
_QUEUED_READINGS = 200


class SubSockets:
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
        self._messages: deque[Message] = deque()
        self._may_need_summaries = "readings/" in topics and "summary/" not in topics
        self._older: dict[sockets.Socket, OlderPublisher] = {}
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
        if self._may_need_summaries:  # Readings are large, and so many would be stale.
            socket.rcvhwm = _QUEUED_READINGS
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
        while not self._messages:
            if not self._ready:
                self._tend()
                wait = min(max(deadline - time.monotonic(), 0), _TEND_SECONDS)
                self._ready.extend(socket for socket, _ in self._poller.poll(math.ceil(1000 * wait)))
            if self._ready:
                self._take(self._ready.popleft())
            if not self._messages and not self._ready and time.monotonic() >= deadline:
                return None
        return self._messages.popleft()

    def _tend(self) -> None:
        if time.monotonic() >= self._tended + _TEND_SECONDS:
            self._tended = time.monotonic()
            for dialer in self._dialers.values():
                dialer.tend()

    def _take(self, socket: sockets.Socket) -> None:
        try:
            message = decode(self._dialers[socket].endpoint, socket.recv_multipart())
        except messages.NewerVersionError:
            raise
        except ValueError:
            self._undecodable += 1
            return
        if message is None:
            return
        if self._may_need_summaries:
            self._make_readings(socket, message)
        if not (self._may_need_summaries and type(message.header) is messages.Summary):
            self._messages.append(message)

    def _make_readings(self, socket: sockets.Socket, message: Message) -> None:
        header = message.header
        if socket in self._older and self._older[socket].run != header.run:
            del self._older[socket]
            socket.unsubscribe("summary/")
        if socket in self._older:
            self._messages += self._older[socket].take(header)
        elif isinstance(header, messages.Status) and "readings" not in header.topics:
            self._older[socket] = OlderPublisher(message.endpoint, header)
            socket.subscribe("summary/")

    def close(self) -> None:
        self._release()


def _release(context: sockets.Context, dialers: dict[sockets.Socket, Dialer]) -> None:
    for dialer in dialers.values():
        dialer.close()
    context.destroy(linger=0)


class OlderPublisher:
    """Makes readings for a publisher that has only summaries, as release 0.1.0 does."""

    def __init__(self, endpoint: str, status: messages.Status) -> None:
        self.run = status.run
        self._endpoint, self._status = endpoint, status
        self._batch = Batch(min(len(status.names), MAX_CHANNELS))
        self._seq = 0

    def take(self, header: messages.Header) -> list[Message]:
        """The messages that a current publisher would have sent before this one."""
        if type(header) is messages.Summary and header.channel < MAX_CHANNELS:
            if len(header.modes) <= messages.MAX_PLACES:
                self._batch.add(packing.frame_of(header, None), header.count)
        elif not isinstance(header, messages.Status):
            return []
        made = []
        for readings in self._batch.take(final=isinstance(header, messages.Status)):
            own = messages.ReadingsHeader(
                version=header.version,
                run=self.run,
                seq=self._seq,
                time=header.time,
                sample_rate=readings.sample_rate,
                hop=readings.hop,
                count=readings.count,
                names=self._status.names,
                units=self._status.units,
            )
            self._seq += 1
            made.append(Message(self._endpoint, own, readings=readings))
        return made
