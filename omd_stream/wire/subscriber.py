"""Receiving frames, readings, alarms or the rules' evidence over ZeroMQ."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Literal, NamedTuple, Self

import msgspec
import numpy as np

from omd_stream.common import checks
from omd_stream.common.callbacks import notify
from omd_stream.common.checks import MAX_CHANNELS
from omd_stream.diagnosis.alarm import Alarm
from omd_stream.diagnosis.values import EnvelopeSpectrum, Value
from omd_stream.stream.frame import Frame
from omd_stream.stream.readings import Readings
from omd_stream.wire import messages, packing
from omd_stream.wire.access import Key
from omd_stream.wire.batching import widened
from omd_stream.wire.decoding import Message
from omd_stream.wire.overview import AlarmBoard
from omd_stream.wire.sub_sockets import SubSockets

# Catching up ends after this long, even if messages keep coming.
_CATCH_UP_SECONDS = 0.5
_ASYNC_POLL_SECONDS = 0.005
# For each thing that a subscriber can yield, its topics: those for all channels, and those by channel.
_WHOLE_TOPICS = {"readings": ["readings/"], "values": ["values/"]}
_CHANNEL_TOPICS = {
    "frames": ["summary/"],
    "readings": [],
    "alarms": [],
    "values": [],
    "spectra": ["spectrum/"],
}


class _Pending(NamedTuple):
    endpoint: str
    run: str
    item: Any


class Subscriber:
    """Connects to one or more publishers, which may start later or restart, and yields what they send.

    Iterate with `for` or `async for`, or call `receive`. Use it from one thread at a time.

    Args:
        endpoints: One endpoint or several.
        yields: What to yield. "frames" gives a `Frame` for each hop and channel. "readings" gives
            `Readings` of all channels, without waves, ten times a second, which costs far less. "alarms"
            gives each `Alarm` that is raised or clears. "values" gives a list like `Monitor.values` every
            second, and "spectra" each of `Monitor.spectra`.
        channels: Only these channels. Readings always hold all of them.
        waves: With False only summaries travel, and a frame's arrays are empty.
        newest: Skip any backlog, and give only the latest of each channel. No alarm is skipped.
        timeout: Iteration ends after this many seconds with nothing to yield. By default it waits for ever.
        until_end: Iteration ends once every publisher has closed.
        on_alarm: Called while receiving, with each alarm that is raised or clears, also before we joined.
        server_key: For CURVE, the publisher's public key; or a list, with one for each endpoint.
        secret_key: For CURVE, this subscriber's secret key file.

    Attributes:
        missed: Frames, or other messages of the kind yielded, that were not delivered since the first.
        restarts: How often a publisher began a new run; its `start` then counts from 0 again.
        malformed: Messages that were skipped as not valid.
        endpoint: Where the last item or alarm came from.
        run: That publisher's run id.

    Raises:
        ValueError: An endpoint is not valid; or, when receiving, a publisher's format is a later version.

    Example:
        >>> engine = omd.Engine(1000, window=1024, hop=100, bands=[(45, 55)])
        >>> publisher = omd.Publisher("tcp://127.0.0.1:*", lossless=True)
        >>> with omd.Subscriber(publisher.endpoint, yields="readings", until_end=True) as subscriber:
        ...     with publisher:
        ...         publisher.publish(engine.measure(np.sin(2 * np.pi * 50.2 * np.arange(4000) / 1000)))
        ...     *_, last = subscriber
        >>> print(last.frequency[-1, 0, 0].round(2))
        50.2
    """

    def __init__(
        self,
        endpoints: str | Iterable[str] = messages.DEFAULT_ENDPOINT,
        *,
        yields: Literal["frames", "readings", "alarms", "values", "spectra"] = "frames",
        channels: Iterable[int] | None = None,
        waves: bool = True,
        newest: bool = False,
        timeout: float | None = None,
        until_end: bool = False,
        on_alarm: Callable[[Alarm], object] | None = None,
        server_key: Key | Sequence[Key] | None = None,
        secret_key: Key | None = None,
    ) -> None:
        self._yields = checks.choice("yields", yields, _CHANNEL_TOPICS)
        if yields == "readings" and channels is not None:
            raise ValueError("readings hold every channel: leave out channels, and index them, as in [:, 2]")
        self._endpoints = [endpoints] if isinstance(endpoints, str) else list(endpoints)
        self._channels = (
            None if channels is None else {checks.whole("channel", c, 0, 2**31) for c in channels}
        )
        self._waves = waves and yields == "frames"
        suffixes = [""] if self._channels is None else [f"{channel}/" for channel in self._channels]
        kinds = ["wave/"] * self._waves + _CHANNEL_TOPICS[yields] + ["alarm/"]
        topics = [
            *_WHOLE_TOPICS.get(yields, ()),
            *(kind + end for kind in kinds for end in suffixes),
            "status/",
        ]
        self._sockets = SubSockets(self._endpoints, topics, server_key=server_key, secret_key=secret_key)
        self._boards = {endpoint: AlarmBoard() for endpoint in self._endpoints}
        self._on_alarm, self._newest = on_alarm, newest and yields != "alarms"
        self._timeout, self._until_end = timeout, until_end
        self._runs: dict[str, FollowedRun] = {}
        self._pending: deque[_Pending] = deque()
        self.missed = self.restarts = 0
        self.endpoint = self.run = ""

    @property
    def malformed(self) -> int:
        """How many messages were skipped as not valid."""
        return self._sockets.malformed

    @property
    def alarms(self) -> list[Alarm]:
        """The alarms that are active. One that a restarted publisher has yet to judge counts as active."""
        return [alarm for board in self._boards.values() for alarm in self._own(board.active.values())]

    def capture_time(self, sample: int) -> float | None:
        """When the sample with this index, such as a `start`, was captured by the last item's publisher.

        It is in seconds since 1970 UTC. It is None for an `omd.Publisher`, which does not know, and for
        frames until the first heartbeat.
        """
        run = self._runs.get(self.endpoint)
        return run.capture_time(sample) if run else None

    def receive(self, timeout: float | None = None) -> Any:
        """The next item, or None after `timeout` seconds."""
        deadline = None if timeout is None else time.monotonic() + timeout
        while not self._pending and not self._finished():
            left = None if deadline is None else deadline - time.monotonic()
            # A little past the deadline, so that a timeout of 0 still gets a wave and its summary.
            if (left is not None and left < -0.05) or not (message := self._sockets.receive(left)):
                return None
            self._take(message)
        if self._newest:
            self._catch_up()
        if not self._pending:
            return None
        self.endpoint, self.run, item = self._pending.popleft()
        return item

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Any:
        if (item := self.receive(self._timeout)) is None:
            raise StopIteration
        return item

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Any:
        """Polls, as Windows' usual event loop cannot wait on ZeroMQ. So cancelling loses nothing."""
        deadline = time.monotonic() + (math.inf if self._timeout is None else self._timeout)
        await asyncio.sleep(0)  # Other tasks get a turn even while a backlog lasts.
        while (item := self.receive(0)) is None:
            if self._finished() or time.monotonic() >= deadline:
                raise StopAsyncIteration
            await asyncio.sleep(_ASYNC_POLL_SECONDS)
        return item

    def close(self) -> None:
        """Disconnect. A `with` or `async with` block does so at its end."""
        self._sockets.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        self.close()

    def _own(self, items: Iterable[Any]) -> list[Any]:
        return [item for item in items if self._channels is None or item.channel in self._channels]

    def _finished(self) -> bool:
        return self._until_end and all(
            name in self._runs and self._runs[name].ended for name in self._endpoints
        )

    def _catch_up(self) -> None:
        deadline = time.monotonic() + _CATCH_UP_SECONDS
        taken = 0
        # After a long backlog, more of it is still on its way from the publisher.
        while time.monotonic() < deadline and (message := self._sockets.receive(0.004 if taken > 100 else 0)):
            self._take(message)
            taken += 1
            if not taken % 100:
                self._keep_newest()
        self._keep_newest()

    def _keep_newest(self) -> None:
        latest = {
            (each.endpoint, getattr(each.item, "channel", 0), getattr(each.item, "name", "")): each
            for each in self._pending
        }
        self.missed += len(self._pending) - len(latest)
        self._pending = deque(latest.values())

    def _take(self, message: Message) -> None:
        header = message.header
        run = self._runs.get(message.endpoint)
        if run is None or run.id != header.run:
            self.restarts += run is not None
            run = self._runs[message.endpoint] = FollowedRun(header.run, self._waves)
        for alarm in self._own(record.alarm for record in self._boards[message.endpoint].take(message)):
            self.endpoint, self.run = message.endpoint, header.run
            notify(self._on_alarm, alarm)
            if self._yields == "alarms":
                self._pending.append(_Pending(message.endpoint, run.id, alarm))
        if (item := run.take(message)) is not None:
            self.missed += run.missed_before(header)
            item = self._own(item) if isinstance(item, list) else item
            self._pending.append(_Pending(message.endpoint, run.id, item))


class FollowedRun:
    """One run of one publisher: from its messages to the objects that were sent."""

    def __init__(self, id: str, waves: bool) -> None:
        self.id, self._waves = id, waves
        self.ended = False
        self._last_seq: dict[int, int] = {}  # By channel.
        self._wave: Message | None = None
        self._anchor: messages.Anchor | None = None
        self._sample_rate = 0.0

    def capture_time(self, sample: int) -> float | None:
        known = self._sample_rate > 0
        return self._anchor.time_of(sample, self._sample_rate) if known and self._anchor else None

    def take(self, message: Message) -> Frame | Readings | EnvelopeSpectrum | list[Value] | None:
        """What this message completes."""
        header = message.header
        if isinstance(header, messages.Status | messages.ReadingsHeader):
            self._anchor, self._sample_rate = header.anchor, header.sample_rate
        if isinstance(header, messages.Status):
            self.ended = header.state == "ended"
        elif isinstance(header, messages.Wave):
            self._wave = message
        elif isinstance(header, messages.Summary):
            return self._frame(header)
        elif isinstance(header, messages.ReadingsHeader) and message.readings is not None:
            return widened(message.readings, header.places)
        elif isinstance(header, messages.Values):
            return [Value(**_with_nan(value, "value")) for value in header.values]
        elif isinstance(header, messages.Spectrum) and message.arrays:
            fields = _with_nan(header, "rpm")
            fields["levels"] = message.arrays["levels"].astype(np.float64)
            return EnvelopeSpectrum(*(fields[name] for name in EnvelopeSpectrum._fields))
        return None

    def missed_before(self, header: messages.Header) -> int:
        channel = getattr(header, "channel", 0)
        if len(self._last_seq) > MAX_CHANNELS:
            self._last_seq.clear()
        missed = max(0, header.seq - self._last_seq.get(channel, header.seq) - 1)
        self._last_seq[channel] = header.seq
        return missed

    def _frame(self, summary: messages.Summary) -> Frame | None:
        rows = None
        if self._wave and isinstance(wave := self._wave.header, messages.Wave):
            same_hop = (wave.channel, wave.start) == (summary.channel, summary.start)
            rows = self._wave.rows if same_hop and len(wave.modes) == len(summary.modes) else None
        if rows is None and self._waves and summary.count:
            return None  # Its wave was dropped; the next summary counts it as missed.
        return packing.frame_of(summary, rows)


def _with_nan(struct: msgspec.Struct, name: str) -> dict[str, Any]:
    """The fields, with NaN where JSON carried this one as null."""
    fields = msgspec.structs.asdict(struct)
    return fields | {name: math.nan if fields[name] is None else fields[name]}
