"""Sending frames and alarms over ZeroMQ."""

import threading
import time
import uuid
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, Self

import msgspec
import numpy as np

from omd_stream.common.arrays import within_float32
from omd_stream.diagnosis.alarm import Alarm
from omd_stream.stream.frame import Frame
from omd_stream.wire import messages
from omd_stream.wire.access import Gate
from omd_stream.wire.keys import Key
from omd_stream.wire.outlet import Outlet


class Publisher:
    """Binds an endpoint and publishes frames and alarms in the format of docs/wire.md.

    Args:
        endpoint: Where to bind. A port of `*` takes a free one; read it back from `endpoint`.
        names: A name for each channel.
        units: A unit for each channel.
        lossless: Wait for a subscriber, and for a slow one, and drop nothing. By default nothing ever
            waits: a subscriber that falls 2000 messages behind misses the next ones.
        stop: Setting this event, from any thread, ends such waiting.
        secret_key: The publisher's secret key file. With it, everything is encrypted with CURVE.
        clients: The public keys that may then listen: files, folders of them, or the keys themselves.
        insecure: Allow an endpoint beyond loopback with no keys.

    Use it from one thread at a time.

    Raises:
        OSError: The endpoint is in use.
        ValueError: The endpoint is not valid, or reaches beyond loopback with neither keys nor `insecure`.
    """

    def __init__(
        self,
        endpoint: str = messages.DEFAULT_ENDPOINT,
        *,
        names: Sequence[str] = (),
        units: Sequence[str] = (),
        lossless: bool = False,
        stop: threading.Event | None = None,
        secret_key: Key | None = None,
        clients: Key | Iterable[Key] = (),
        insecure: bool = False,
    ) -> None:
        self._outlet = Outlet(endpoint, lossless, stop, Gate(secret_key, clients, insecure))
        self.endpoint = self._outlet.endpoint
        self.run = uuid.uuid4().hex
        self._names, self._units = dict(enumerate(names)), dict(enumerate(units))
        self._sequence: Counter[bytes] = Counter()
        self._living: dict[int, set[int]] = {}
        self._status: dict[str, Any] = {"names": list(names), "units": list(units)}
        self._alarms: dict[tuple[str, int], Alarm] = {}
        self._beat_time = time.monotonic()
        self._closed = False

    def wait_for_subscriber(self, timeout: float | None = None) -> bool:
        """Wait until someone listens, and return whether anyone does. Earlier messages reach nobody."""
        return self._outlet.wait_for_subscriber(timeout)

    def publish(self, items: Frame | Alarm | Iterable[Frame | Alarm]) -> None:
        """Send a frame or an alarm, or each of a list. Topics that nobody wants cost almost nothing.

        It also sends the heartbeat when one is due, so call it every second, if only with an empty list.
        """
        self._publish_items([items] if isinstance(items, Frame | Alarm) else items)
        if time.monotonic() >= self._beat_time + messages.HEARTBEAT_SECONDS:
            self._publish_status()

    def close(self) -> None:
        """Tell subscribers that the run has ended, deliver what is queued, and free the endpoint."""
        if not self._closed:
            self._closed = True
            try:
                self._publish_status(state="ended")
            finally:
                self._outlet.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _publish_items(self, items: Iterable[Frame | Alarm]) -> None:
        self._outlet.prepare()
        for item in items:
            if isinstance(item, Frame):
                self._publish_frame(item)
            elif isinstance(item, Alarm):
                self._publish_alarm(item)
            else:
                raise TypeError(f"publish takes frames and alarms, not {type(item).__name__}")

    def _publish_status(self, **changes: Any) -> None:
        self._status |= changes
        self._outlet.refresh()
        self._beat_time = time.monotonic()
        alarms = list(self._alarms.values())[: messages.MAX_ACTIVE_ALARMS]
        self._send(b"status/", messages.Status(**self._stamp(b"status/"), **self._status, alarms=alarms))

    def _publish_alarm(self, alarm: Alarm) -> None:
        # A user's own alarm may hold NumPy numbers, or a NaN, which JSON cannot carry.
        try:
            plain = msgspec.json.encode(alarm, enc_hook=lambda number: number.tolist())
            alarm = msgspec.json.decode(plain, type=Alarm)
        except msgspec.ValidationError as error:
            raise ValueError(f"an alarm's numbers must be finite: {error}") from None
        if alarm.active:
            self._alarms[alarm.name, alarm.channel] = alarm
        else:
            self._alarms.pop((alarm.name, alarm.channel), None)
        topic = b"alarm/%d/" % alarm.channel
        self._send(topic, messages.AlarmChange(**self._stamp(topic), **vars(alarm)))

    def _publish_frame(self, frame: Frame) -> None:
        channel = frame.channel
        modes = [
            messages.ModeSummary(mode.id, mode.band, mode.frequency, mode.amplitude) for mode in frame.modes
        ]
        before, living = self._living.get(channel, set()), {mode.id for mode in modes}
        self._living[channel] = living
        fields: dict[str, Any] = {
            "channel": channel,
            "start": frame.start,
            "sample_rate": frame.sample_rate,
            "gap": frame.gap,
            "modes": modes,
            "count": len(frame.residual),
            "name": self._names.get(channel, ""),
            "unit": self._units.get(channel, ""),
            "born": sorted(living - before),
            "died": sorted(before - living),
        }
        # The wave goes first, so that a subscriber to both has it in hand when the summary comes.
        topic = b"wave/%d/" % channel
        stamp = self._stamp(topic)
        if self._outlet.wants(topic):
            rows = np.array([*(mode.samples for mode in frame.modes), frame.trend, frame.residual])
            names = [*(f"mode {mode.id}" for mode in modes), "trend", "residual"]
            header = messages.Wave(**stamp, **fields, shape=rows.shape, rows=names)
            self._send(topic, header, within_float32(rows).astype(messages.SAMPLE_TYPE).tobytes())
        topic = b"summary/%d/" % channel
        self._send(topic, messages.Summary(**self._stamp(topic), **fields))

    def _stamp(self, topic: bytes) -> dict[str, Any]:
        seq = self._sequence[topic]
        self._sequence[topic] += 1
        return {"version": messages.VERSION, "run": self.run, "seq": seq, "time": time.time()}

    def _send(self, topic: bytes, header: messages.Header, *payload: bytes) -> None:
        if self._outlet.wants(topic):
            self._outlet.send([topic, msgspec.json.encode(header), *payload])
