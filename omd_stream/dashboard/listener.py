"""The dashboard's subscriber: it hears all publishers, and the signal of the channels that pages show."""

import logging
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from omd_stream.common.arrays import Floats
from omd_stream.dashboard.memory import Memory
from omd_stream.dashboard.scope import Scope
from omd_stream.dashboard.spectrogram import Spectrogram
from omd_stream.wire import messages
from omd_stream.wire.access import Key
from omd_stream.wire.decoding import Message
from omd_stream.wire.sub_sockets import SubSockets

log = logging.getLogger(__name__)

_MOST_SHOWN = 8
# For how long a channel's waves, and its samples, keep coming after a page last asked for them. Samples cost
# the engine next to nothing, and leave no hole in the spectrogram after a look at something else.
WAVE_SECONDS, SAMPLE_SECONDS = 3.0, 120.0
_TOPICS = ["readings/", "values/", "alarm/", "status/"]
_FEW_CHANNELS, _MOST_RATE = 32, 1e6
_BUFFERED_SAMPLES = 16_000_000  # Of all channels together, besides those that were shown.
_UNSHOWN_SECONDS, _LEAST_SAMPLES = 40, 50_000
_SHOWN_LIMITS = 120, 6_000_000  # In seconds, and in samples.
_TURN_SECONDS, _TEND_SECONDS = 0.02, 0.25

Channel = tuple[str, int]  # Endpoint and index.


@dataclass
class Shown:
    """When a page last asked for a channel, and the channel's waves."""

    asked: float = 0.0
    waves_asked: float = -WAVE_SECONDS
    scope: Scope = field(default_factory=Scope)


class Listener:
    """`histories` are the first endpoints' files."""

    def __init__(
        self,
        endpoints: Sequence[str],
        server_keys: Sequence[Key] | None = None,
        secret_key: Key | None = None,
        histories: Sequence[Path] = (),
    ) -> None:
        self.sockets = SubSockets(endpoints, _TOPICS, server_key=server_keys, secret_key=secret_key)
        files = dict(zip(endpoints, histories, strict=False))
        self.memories = {name: Memory(name, files.get(name), 1 / len(endpoints)) for name in endpoints}
        self.notice = ""  # Of messages that could not be read just now.
        self._noticed = self._tended = self._malformed = 0.0
        self._shown: dict[Channel, Shown] = {}
        self._spectrograms: dict[Channel, Spectrogram] = {}
        self._subscribed: set[tuple[str, str]] = set()
        self.show((endpoints[0], 0), waves=False)  # Someone is about to open the page.
        self._tend(time.monotonic())

    def close(self) -> None:
        self.sockets.close()
        for memory in self.memories.values():
            memory.past.close()

    def listen(self) -> bool:
        """Take in what has come, for a short turn at most. Returns whether more is waiting."""
        now = time.monotonic()
        if now >= self._tended + _TEND_SECONDS:
            self._tend(now)
        while time.monotonic() < now + _TURN_SECONDS:
            try:
                message = self.sockets.receive(0)
            except messages.NewerVersionError as error:  # The other publishers are still worth showing.
                if not self.notice:
                    log.warning("%s", error)
                self.notice, self._noticed = str(error), now
                continue
            if message is None:
                return False
            self._take(message)
        return True

    def show(self, channel: Channel, waves: bool) -> Shown:
        """Asking for a channel is what makes its signal travel."""
        shown = self._shown.pop(channel, None)
        if shown is None:
            shown, self._tended = Shown(), 0.0
        self._shown[channel] = shown
        if len(self._shown) > _MOST_SHOWN:
            oldest = next(iter(self._shown))
            del self._shown[oldest]
            self._spectrograms.pop(oldest, None)
        shown.asked = time.monotonic()
        if waves:
            shown.waves_asked = shown.asked
        return shown

    def spectrogram(self, channel: Channel) -> Spectrogram | None:
        view, spectrogram = self.memories[channel[0]].view, self._spectrograms.get(channel)
        if spectrogram is None or spectrogram.run != view.run:
            return None
        spectrogram.resize(_capacity(spectrogram.sample_rate, *_SHOWN_LIMITS))
        spectrogram.ended = view.state == "ended" or self.memories[channel[0]].has_snapshots
        return spectrogram

    def _tend(self, now: float) -> None:
        self._tended = now
        if self._malformed != self.sockets.malformed:
            self._malformed, self._noticed = self.sockets.malformed, now
            self.notice = self.notice or "some messages cannot be read, so the page may be out of date"
        if now > self._noticed + 10:
            self.notice = ""
        for memory in self.memories.values():
            memory.tend()
        wanted = set(self._topics(now))
        for endpoint, topic in sorted(wanted ^ self._subscribed):
            self.sockets.subscribe(endpoint, topic, (endpoint, topic) in wanted)
        self._subscribed = wanted

    def _topics(self, now: float) -> Iterator[tuple[str, str]]:
        """With few channels all samples come, so that the spectrogram of any reaches back to its alarm."""
        counts = [(memory, max(memory.view.channels, 1)) for memory in self.memories.values()]
        rate = sum(count * memory.sample_rate for memory, count in counts)
        all_samples = sum(count for _, count in counts) <= _FEW_CHANNELS and rate <= _MOST_RATE
        for memory, count in counts:
            if count <= _FEW_CHANNELS:
                yield memory.endpoint, "spectrum/"
            if all_samples:
                yield memory.endpoint, "samples/"
        for (endpoint, index), shown in self._shown.items():
            if now < shown.asked + SAMPLE_SECONDS:
                yield from ((endpoint, f"{topic}/{index}/") for topic in ("samples", "spectrum"))
            if now < WAVE_SECONDS + (shown.asked if self._lacks_samples(endpoint) else shown.waves_asked):
                yield endpoint, f"wave/{index}/"

    def _lacks_samples(self, endpoint: str) -> bool:
        """Only a daemon sends its input. For other publishers, the waves add up to it."""
        status = self.memories[endpoint].view.status
        return status is not None and "samples" not in status.topics

    def _take(self, message: Message) -> None:
        endpoint, header = message.endpoint, message.header
        self.memories[endpoint].take(message)
        if isinstance(header, messages.Samples) and message.arrays:
            self._record(endpoint, header, message.arrays["samples"])
        elif isinstance(header, messages.Wave) and message.rows is not None:
            if shown := self._shown.get((endpoint, header.channel)):
                shown.scope.take(header, message.rows)
            if self._lacks_samples(endpoint):
                self._record(endpoint, header, message.rows.sum(axis=0))

    def _record(self, endpoint: str, header: messages.Samples | messages.Wave, samples: Floats) -> None:
        channel, rate = (endpoint, header.channel), header.sample_rate
        buffer = self._spectrograms.get(channel)
        if buffer is None and channel not in self._shown and len(self._spectrograms) >= _FEW_CHANNELS:
            return
        if buffer is None or buffer.run != header.run or not buffer.goes_on_at(header.start):
            sharing = min(max(self.memories[endpoint].view.channels, 1) * len(self.memories), _FEW_CHANNELS)
            limits = (
                _SHOWN_LIMITS if channel in self._shown else (_UNSHOWN_SECONDS, _BUFFERED_SAMPLES // sharing)
            )
            buffer = self._spectrograms[channel] = Spectrogram(
                header.run, rate, header.start, _capacity(rate, *limits)
            )
        buffer.take(header.start, samples)


def _capacity(sample_rate: float, seconds: float, most: int) -> int:
    return round(min(max(seconds * sample_rate, _LEAST_SAMPLES), most, _SHOWN_LIMITS[1]))
