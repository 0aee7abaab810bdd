"""Every topic of one run. The daemon uses all of it, and `Publisher` is its public face."""

import math
import time
import uuid
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import asdict
from itertools import compress
from typing import Any

import msgspec
import numpy as np

from omd_stream.common.arrays import Band, Floats, Records, within_float32
from omd_stream.diagnosis.alarm import Alarm
from omd_stream.diagnosis.monitor import Monitor
from omd_stream.diagnosis.values import EnvelopeSpectrum, Value
from omd_stream.stream.frame import EMPTY, Frame
from omd_stream.stream.readings import Readings
from omd_stream.wire import messages, packing
from omd_stream.wire.batching import Batch
from omd_stream.wire.monitor_status import monitor_status
from omd_stream.wire.pub_socket import QUEUE_MESSAGES, PubSocket

ENGINE_TOPICS = ["readings", "summary", "wave", "alarm", "status"]
MONITOR_TOPICS = [*ENGINE_TOPICS, "values", "spectrum"]
ALL_TOPICS = [*MONITOR_TOPICS, "samples"]
# What a stalled subscriber to readings may keep in the publisher's memory.
_QUEUE_BYTES, _LEAST_QUEUE = 32 * 2**20, 50
_MOST_SAMPLES = 2**20

# A user's own figures may be NumPy's numbers.
encode = msgspec.json.Encoder(enc_hook=lambda number: number.tolist()).encode


class Sender:
    """Stamps, encodes and sends the messages of one run."""

    def __init__(self, socket: PubSocket) -> None:
        self.socket = socket
        self.run = uuid.uuid4().hex
        self._counts: Counter[bytes] = Counter()

    def count(self, topic: bytes, messages: int = 1) -> int:
        """Count these messages, sent or not, and return the first one's `seq`."""
        self._counts[topic] += messages
        return self._counts[topic] - messages

    def send(self, topic: bytes, seq: int, kind: Callable[..., object], *data: bytes, **fields: Any) -> None:
        """Nothing is encoded unless someone subscribes to the topic."""
        if self.socket.wants(topic):
            header = kind(version=messages.VERSION, run=self.run, seq=seq, time=time.time(), **fields)
            self.socket.send([topic, encode(header), *data])


class HopTopics:
    """`summary/` and `wave/`: a message for each hop of each channel that someone subscribes to.

    Readings cost nothing here unless a channel is wanted, so their hops are counted for all at once.
    """

    def __init__(self, sender: Sender, names: Sequence[str], units: Sequence[str]) -> None:
        self._sender, self._socket = sender, sender.socket
        self._names, self._units = dict(enumerate(names)), dict(enumerate(units))
        self._hops = 0
        # The ids in each channel's latest hop: from its latest frame if one was seen, or else the readings.
        self._living: dict[int, set[int]] = {}
        self._latest_ids: Records | list[Records] = []

    def send_readings(self, readings: Readings) -> None:
        channels = readings.gap.shape[1]
        wanted = {*self._socket.wanted_channels(b"summary", channels)}
        wanted.update(self._socket.wanted_channels(b"wave", channels))
        for index, frame in enumerate(readings.frames() if wanted else ()):
            if frame.channel in wanted:
                step = index // channels
                seq = self._hops + self._sender.count(b"%d" % frame.channel, 0) + step
                phases = None if readings.order_phase is None else readings.order_phase[step, frame.channel]
                self._send(frame, seq, min(readings.hop, readings.count - step * readings.hop), phases)
        self._hops += len(readings)
        self._living.clear()
        self._latest_ids = readings.records["id"][-1].copy()

    def send_frame(self, frame: Frame) -> None:
        self._send(frame, self._hops + self._sender.count(b"%d" % frame.channel), len(frame.residual))

    def _send(self, frame: Frame, seq: int, count: int, order_phase: Floats | None = None) -> None:
        channel, records = frame.channel, frame.records
        modes = packing.summaries_of(records, order_phase)
        before = self._living.get(channel)
        if before is None:
            before = set(self._latest_ids[channel].tolist()) if channel < len(self._latest_ids) else set()
        living = self._living[channel] = {mode.id for mode in modes}
        wave, summary = b"wave/%d/" % channel, b"summary/%d/" % channel
        wave_wanted = self._socket.wants(wave)
        if not wave_wanted and not self._socket.wants(summary):
            return
        measured = packing.is_measured(records).tolist()
        fields: dict[str, Any] = {
            "channel": channel,
            "start": frame.start,
            "sample_rate": frame.sample_rate,
            "gap": frame.gap,
            "edge": frame.edge,
            "modes": list(compress(modes, measured)),
            "unmeasured": [
                messages.UnmeasuredMode(**msgspec.structs.asdict(mode), place=place)
                for place, mode in enumerate(modes)
                if not measured[place]
            ],
            "count": count,
            "name": self._names.get(channel, ""),
            "unit": self._units.get(channel, ""),
            "born": sorted(living - before),
            "died": sorted(before - living - {EMPTY}),
        }
        # The wave goes first, so that a subscriber to both has it in hand when the summary comes.
        if wave_wanted:
            waves = _waves(frame, measured)
            names = [*(f"mode {mode.id}" for mode in fields["modes"]), "trend", "residual"]
            self._sender.send(
                wave, seq, messages.Wave, waves.tobytes(), **fields, shape=waves.shape, rows=names
            )
        self._sender.send(summary, seq, messages.Summary, **fields)


def _waves(frame: Frame, measured: list[bool]) -> Any:
    """The rows of a wave. Whatever an unmeasured mode holds goes to the residual, so that they add up."""
    rows = [mode.samples for mode in frame.modes]
    residual = sum(compress(rows, (not known for known in measured)), frame.residual)
    waves = within_float32(np.array([*compress(rows, measured), frame.trend, residual]))
    waves[np.isnan(waves)] = 0
    return waves.astype(messages.SAMPLE_TYPE)


class Broadcast:
    """Call `socket.prepare` before each round of messages, and `send_batches` after it.

    Attributes:
        anchor: Set it to date what is sent.
        monitor: Set it for the status to tell what the monitor has yet to judge, and of dead sensors.
        status: The fields of the next status message.
    """

    def __init__(self, socket: PubSocket, topics: list[str]) -> None:
        self.socket, self._sender = socket, Sender(socket)
        self.run = self._sender.run
        self.anchor: messages.Anchor | None = None
        self.monitor: Monitor | None = None
        self.status: dict[str, Any] = {"topics": topics}
        self.beat_time = time.monotonic()
        self._alarms: dict[tuple[str, int], messages.AlarmRecord] = {}
        self._blocks: list[Floats] = []
        self._blocks_start = self._blocks_end = self._largest_readings = 0
        self._closed = self._had_values = False
        self.name_channels((), ())

    def name_channels(self, names: Sequence[str], units: Sequence[str]) -> None:
        """Call it before any modes are sent."""
        self.status |= {"names": list(names), "units": list(units)}
        self._hop_topics = HopTopics(self._sender, names, units)
        self._batch = Batch(len(names))

    @property
    def wants_waves(self) -> bool:
        return bool(self.socket.wanted_channels(b"wave", len(self.status["names"])))

    def send_modes(self, item: Readings | Frame) -> None:
        if isinstance(item, Readings) and not len(item):
            return
        if not self._batch.fits(item):
            self._send_readings(final=True)
        if isinstance(item, Frame):
            self._hop_topics.send_frame(item)
            self._batch.add(item, len(item.residual))
        else:
            self._hop_topics.send_readings(item)
            self._batch.add(item, item.hop)

    def send_samples(self, block: Floats, start: int) -> None:
        """The block is kept for a moment, and must not change."""
        if start != self._blocks_end:
            self._send_samples()
            self._blocks_start = start
        self._blocks.append(block)
        self._blocks_end = start + len(block)
        enough = min(messages.BATCH_SECONDS * self.status["sample_rate"], _MOST_SAMPLES)
        if self._blocks_end - self._blocks_start >= enough:
            self._send_samples()

    def send_batches(self, final: bool = False) -> None:
        """Send the readings that are due; with `final`, all that is held."""
        self._send_readings(final)
        if final:
            self._send_samples()

    def send_record(self, record: messages.AlarmRecord, announce: bool = True) -> None:
        """Without `announce`, only the status tells of it."""
        if record.active:
            self._alarms[record.name, record.channel] = record
        else:
            self._alarms.pop((record.name, record.channel), None)
        if announce:
            topic = b"alarm/%d/" % record.channel
            self._sender.send(topic, self._sender.count(topic), dict, **msgspec.structs.asdict(record))

    def send_evidence(self, values: list[Value], spectra: list[EnvelopeSpectrum], start: int) -> None:
        wanted = values if self.socket.wants(b"values/") else []
        listed = [messages.RuleValue(*value._replace(band=_if_known(value.band))) for value in wanted]
        if values or self._had_values:  # An empty list withdraws the last ones.
            self._had_values = True
            seq = self._sender.count(b"values/")
            self._sender.send(
                b"values/", seq, messages.Values, start=start, values=listed, anchor=self.anchor
            )
        for spectrum in spectra:
            topic, fields = b"spectrum/%d/" % spectrum.channel, spectrum._asdict()
            levels, seq = fields.pop("levels"), self._sender.count(topic)
            if self.socket.wants(topic):
                self._send_arrays(topic, seq, messages.Spectrum, {"levels": _float32(levels)}, **fields)

    def send_status(self, **changes: Any) -> messages.Status:
        self.status |= (monitor_status(self.monitor, self._alarms) if self.monitor else {}) | changes
        self.socket.refresh()
        self.beat_time = time.monotonic()
        alarms = list(self._alarms.values())[: messages.MAX_ACTIVE_ALARMS]
        seq = self._sender.count(b"status/")
        fields: dict[str, Any] = {**self.status, "alarms": alarms, "anchor": self.anchor}
        self._sender.send(b"status/", seq, messages.Status, **fields)
        return messages.Status(version=messages.VERSION, run=self.run, seq=seq, time=time.time(), **fields)

    def close(self) -> None:
        """Tell subscribers that the run has ended, deliver what is queued, and free the endpoint."""
        if not self._closed:
            self._closed = True
            try:
                self.send_batches(final=True)
                self.send_status(state="ended")
            finally:
                self.socket.close()

    def _send_readings(self, final: bool) -> None:
        if not (count := self._batch.due(final)):
            return
        first = self._sender.count(b"readings/", count)
        if not self.socket.wants(b"readings/"):
            self._batch.discard(final)
            self.socket.limit_queues(QUEUE_MESSAGES)
            return
        for seq, readings in enumerate(self._batch.take(final), first):
            arrays = packing.arrays_of(readings)
            self._limit_queues(sum(array.nbytes for array in arrays.values()), readings.gap.shape[1])
            fields = {name: getattr(readings, name) for name in ("sample_rate", "hop", "count")}
            fields |= {name: self.status[name] for name in ("names", "units")}
            places = min(readings.records.shape[2], messages.MAX_PLACES)
            self._send_arrays(b"readings/", seq, messages.ReadingsHeader, arrays, **fields, places=places)

    def _limit_queues(self, size: int, channels: int) -> None:
        """ZeroMQ counts messages, not bytes, and the topics by channel come in bursts of small ones."""
        self._largest_readings = max(self._largest_readings, size)
        kinds = (b"summary", b"wave", b"samples")
        bursts = any(self.socket.wanted_channels(kind, channels) for kind in kinds)
        fitting = max(_LEAST_QUEUE + 2 * channels, _QUEUE_BYTES // self._largest_readings)
        self.socket.limit_queues(QUEUE_MESSAGES if bursts else min(fitting, QUEUE_MESSAGES))

    def _send_samples(self) -> None:
        blocks, self._blocks = self._blocks, []
        start, self._blocks_start = self._blocks_start, self._blocks_end
        if not blocks:
            return
        seq, rate = self._sender.count(b"samples/"), self.status["sample_rate"]
        for channel in self.socket.wanted_channels(b"samples", blocks[0].shape[1]):
            arrays = {"samples": _float32(np.concatenate([block[:, channel] for block in blocks]))}
            topic = b"samples/%d/" % channel
            self._send_arrays(
                topic, seq, messages.Samples, arrays, channel=channel, start=start, sample_rate=rate
            )

    def _send_arrays(
        self, topic: bytes, seq: int, kind: type[messages.ArrayHeader], arrays: packing.Arrays, **fields: Any
    ) -> None:
        layouts, data = packing.pack(arrays)
        self._sender.send(topic, seq, kind, data, **fields, arrays=layouts, anchor=self.anchor)


def record_of(alarm: Alarm, **more: object) -> messages.AlarmRecord:
    """JSON has no NaN or infinity, and no alarm may be lost for that: they become 0 and the largest float."""
    figures = {name: np.nan_to_num(getattr(alarm, name)) for name in ("frequency", "value", "limit", "band")}
    return msgspec.json.decode(encode(asdict(alarm) | figures | more), type=messages.AlarmRecord)


def _if_known(band: Band | None) -> Band | None:
    return band if band and math.isfinite(sum(band)) else None


def _float32(values: Floats) -> Any:
    """NaN for whatever is not finite."""
    return np.where(np.isfinite(values), within_float32(values), np.nan).astype(messages.SAMPLE_TYPE)
