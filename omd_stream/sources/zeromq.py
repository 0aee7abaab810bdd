"""Raw samples over ZeroMQ, as GNU Radio's PUB and PUSH sinks send them."""

import struct
import threading
import warnings
from collections.abc import Iterator

import zmq

from omd_stream.common.arrays import Floats
from omd_stream.formats.reader import default_names
from omd_stream.formats.wav import raw_pcm
from omd_stream.sources.source import POLL_SECONDS, Source, SourceSettings, required_rate
from omd_stream.wire import sockets

MAX_MESSAGE_BYTES = 2**22
# How many may wait in our socket. A PUSH socket keeps the rest itself.
_PULLED_MESSAGES, _SUBSCRIBED_MESSAGES = 64, 1000
# What GNU Radio puts before the samples when it passes tags: a mark, a version, an offset and a count.
_TAG_HEADER = struct.Struct("<3sQQ")


class ZeroMQ(Source):
    live = True

    def __init__(self, settings: SourceSettings, endpoint: str, pull: bool) -> None:
        self.sample_rate = required_rate(settings, "ZeroMQ messages")
        self._pcm = raw_pcm(settings.format or "float32", settings.channels or 1)
        self.names = default_names(self._pcm.channels)
        self._topic = None if pull else settings.topic
        self.holds_back = pull
        self._closed = self._warned = False
        self._lock = threading.Lock()
        self._context: sockets.Context = zmq.Context()
        try:
            kind, queue = (zmq.PULL, _PULLED_MESSAGES) if pull else (zmq.SUB, _SUBSCRIBED_MESSAGES)
            self._socket = sockets.make(self._context, kind, maxmsgsize=MAX_MESSAGE_BYTES, rcvhwm=queue)
            self._dialer = sockets.Dialer(self._socket, endpoint)
        except BaseException:
            self._context.destroy(linger=0)
            raise

    def blocks(self) -> Iterator[Floats | int]:
        with self._lock:
            if self._topic is not None and not self._closed:  # Only now, so that nothing stale piles up.
                self._socket.subscribe(self._topic)
        while not self._closed:
            with self._lock:
                item = None if self._context.closed else self._receive()
            if item is not None:
                yield item

    def _receive(self) -> Floats | int | None:
        oversized = self._dialer.broken
        self._dialer.tend()
        if self._dialer.broken > oversized:
            return self._reject(f"is over {MAX_MESSAGE_BYTES} bytes")
        if not self._socket.poll(round(1000 * POLL_SECONDS)):
            return None
        *keys, data = self._socket.recv_multipart()
        if len(keys) > 1:
            return self._reject("has more parts than a key and samples")
        if _has_tags(data):
            return self._reject("carries tags: turn off 'Pass Tags' in GNU Radio")
        if len(data) % self._pcm.frame_size:
            return self._reject(f"of {len(data)} bytes is not whole samples: check --format and --channels")
        if not data:
            return None
        self.rejecting = ""
        return self._pcm.decode(data)

    def _reject(self, reason: str) -> int:
        self.malformed += 1
        self.rejecting = f"a ZeroMQ message {reason}"
        if not self._warned:
            self._warned = True
            warnings.warn(f"{self.rejecting}; such messages are counted and skipped", stacklevel=2)
        return 0

    def close(self) -> None:
        self._closed = True
        with self._lock:
            if not self._context.closed:
                self._dialer.close()
                self._context.destroy(linger=0)


def _has_tags(data: bytes) -> bool:
    mark, _, count = _TAG_HEADER.unpack_from(data) if len(data) >= _TAG_HEADER.size else (b"", 0, 0)
    return mark == b"\xf0\x5f\x01" and count < len(data)
