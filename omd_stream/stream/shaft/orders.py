"""The engine's stage that gives each order of a shaft as a mode."""

import functools
import math
import warnings
from typing import Any, NamedTuple

import numpy as np

from omd_stream.common.arrays import Complexes, Floats, Records
from omd_stream.dsp.basis import basis_at
from omd_stream.projection.operators import Geometry
from omd_stream.stream import resolution
from omd_stream.stream.batch import Batch
from omd_stream.stream.frame import FIRST_MODE, NO_MODE, RESIDUAL
from omd_stream.stream.limits import require_memory
from omd_stream.stream.ring import History
from omd_stream.stream.shaft import tacholess
from omd_stream.stream.shaft.order_fit import WIDEST, WIDEST_OFF_CENTRE, OrderFit
from omd_stream.stream.shaft.rotation import Rotation
from omd_stream.stream.shaft.rpm import (
    SpeedChannel,
    Tachometer,
    checked_orders,
    checked_rpm,
    slowest_rpm,
    speed_channel_of,
)
from omd_stream.stream.shaft.shaft import Shaft, ShaftState

# A span with fewer samples than this is not fitted.
_LEAST_SPAN = 16
# A tachometer that gives no pulses for a window and this many seconds (3 turns at 120 rpm) is warned of.
_PATIENCE = 1.5


class ShaftReadings(NamedTuple):
    """As in `Readings`."""

    rpm: Floats
    order_phase: Floats
    shaft_state: np.typing.NDArray[np.int8]


class _Stretch(NamedTuple):
    """The orders over the hops that one fit serves, from the stream's sample `start` on."""

    start: int
    modes: Records  # (hops, channels, orders)
    shaft: ShaftReadings
    envelopes: Complexes  # (orders, channels, samples); 0 where there is no reading.
    carriers: Complexes  # (orders, 1, samples)


class Orders:
    """Fills the places from `first_place` on, one for each order, in the order given. They are one family."""

    def __init__(
        self, fs: float, geometry: Geometry, channels: int, orders: Any, rpm: Any, first_place: int = 0
    ) -> None:
        if rpm is None:
            raise ValueError("orders need the shaft's speed: give rpm")
        self.orders, self.rpm = np.array(checked_orders(orders)), checked_rpm(rpm, channels)
        self.places = len(self.orders)
        self._fs, self._geometry, self._channels, self._first = fs, geometry, channels, first_place
        window, hop, latency = geometry.window, geometry.hop, geometry.latency
        # One fit serves as many hops as lie near the middle of their windows.
        self._hops = max(1, (latency - hop) // 3 // hop)
        self._span = window - (self._hops - 1) * hop
        sensor, slowest = speed_channel_of(self.rpm), slowest_rpm(self.rpm)
        self._vibrating = [channel for channel in range(channels) if channel != sensor]
        held, length = self._vibrating if sensor is None else [sensor], window + hop
        if slowest is not None:
            if (lowest := max(self.orders) * slowest / 60) >= fs / 2:
                raise ValueError(
                    f"order {max(self.orders):g} lies at {lowest:g} Hz or more, over half the sample rate: "
                    "sample faster, and check that orders are multiples of the shaft's rate"
                )
            length = max(window, math.ceil(tacholess.TURNS * 60 * fs / slowest))
        require_memory(8 * (len(held) + 6) * length + 64 * channels * self.places * self._hops * hop)
        rising, self._ranks = np.unique(self.orders, return_inverse=True)
        self._fit = OrderFit(rising, self._span, steers=sensor is None)
        self._history = History(held, length)
        self._no_modes = np.full((self._hops, channels, self.places), NO_MODE)
        self._no_modes["id"], self._no_modes["family"] = first_place + np.arange(self.places), first_place
        self._warned: set[ShaftState] = set()
        if slowest is not None and slowest / 60 / fs * self._span < self._fit.least_turns.max():
            self._warn_too_slow(slowest)
        self._restart()

    def _restart(self) -> None:
        self._history.resume_at(0)
        self._stretch: _Stretch | None = None
        self._shaft = Shaft(self.rpm, self._fs, self._history, fit=self._fit)

    def unread(self, hops: int) -> ShaftReadings:
        shape = (hops, self._channels)
        return ShaftReadings(
            np.full(shape, np.nan), np.full((*shape, self.places), np.nan), np.zeros(hops, np.int8)
        )

    def fill(self, batch: Batch) -> ShaftReadings:
        """Write the orders of all channels, and take them off the residual."""
        if not batch.done:
            self._restart()
        hop, hops, places = batch.hop, len(batch.gap), slice(self._first, self._first + self.places)
        shaft, done = self.unread(hops), 0
        while done < hops:
            start, stretch = batch.start + done * hop, self._stretch
            if stretch is None or start >= stretch.start + self._hops * hop:
                stretch = self._stretch = self._fitted(batch, done)
            skipped = (start - stretch.start) // hop
            count = min(hops - done, self._hops - skipped)
            given, taken = slice(done, done + count), slice(skipped, skipped + count)
            batch.modes[given, :, places] = stretch.modes[taken]
            shaft.rpm[given], shaft.order_phase[given] = (
                stretch.shaft.rpm[taken],
                stretch.shaft.order_phase[taken],
            )
            shaft.shaft_state[given] = stretch.shaft.shaft_state[taken]
            if per := batch.rows_per_mode:
                samples = slice(taken.start * hop, taken.stop * hop)
                envelopes, carriers = stretch.envelopes[..., samples], stretch.carriers[..., samples]
                rows = batch.waves[:, :, given.start * hop : given.stop * hop]
                own = rows[FIRST_MODE + per * places.start : FIRST_MODE + per * places.stop]
                # In real numbers, as NumPy rounds a complex product by where it lies in the array.
                own[::per] = envelopes.real * carriers.real - envelopes.imag * carriers.imag
                if per > 1:
                    own[1::per] = envelopes.real * carriers.imag + envelopes.imag * carriers.real
                for wave in own[::per]:
                    rows[RESIDUAL] -= wave
            done += count
        return shaft

    def _fitted(self, batch: Batch, index: int) -> _Stretch:
        """The stretch that begins with this hop of the batch."""
        history, start = self._history, batch.start + index * batch.hop
        due = start + self._geometry.latency
        begin, end = max(0, due - self._span), min(due, batch.total)
        origin = batch.end + index * batch.hop - due  # Of the stream, in the batch's samples.
        if begin > history.received:
            history.resume_at(begin)
        spans = batch.samples[:, origin + begin : origin + end]
        fresh = spans[:, history.received - begin :].T
        if (
            isinstance(self.rpm, SpeedChannel)
            and batch.gap[index, self.rpm.channel]
            and not np.ptp(spans[self.rpm.channel])
        ):
            # The last good value has stood in for the whole span, so it tells nothing any more.
            history.resume_at(begin)
            fresh = np.full(spans.T.shape, np.nan)
        history.append(fresh)
        rotation = self._shaft.rotation(begin, end) if end - begin >= _LEAST_SPAN else None
        state = self._shaft.state(rotation, spans[self._vibrating])
        stretch = self._empty(start) if rotation is None else self._read(start, begin, spans, rotation)
        if rotation and state == ShaftState.TURNING and rotation.turns < self._fit.least_turns.max():
            state = ShaftState.TOO_SLOW
            if end - begin == self._span:
                self._warn_too_slow(rotation.turns / self._span * self._fs * 60)
        overdue = end < due or end >= self._span + _PATIENCE * self._fs
        if state in (ShaftState.UNSEEN, ShaftState.LOST) and overdue and isinstance(self.rpm, Tachometer):
            message = (
                f"no regular pulses come from the tachometer on channel {self.rpm.channel}, so no order is "
                "read: check it and its channel, unless the machine stands"
            )
            self._warn(ShaftState.LOST, UserWarning(message))
        stretch.shaft.shaft_state[:] = state
        return stretch

    def _empty(self, start: int) -> _Stretch:
        zeros = np.zeros((self.places, 1, self._hops * self._geometry.hop), np.complex128)
        return _Stretch(start, self._no_modes, self.unread(self._hops), zeros, zeros)

    def _read(self, start: int, begin: int, spans: Floats, rotation: Rotation) -> _Stretch:
        hop, length, orders = self._geometry.hop, spans.shape[1], self.orders
        positions, basis = _hop_basis(start - begin, self._hops * hop, length)
        centred = abs(positions.mean() - 0.5) < 0.2
        coefficients, reach = self._fit.envelopes(spans, rotation, WIDEST if centred else WIDEST_OFF_CENTRE)
        envelopes, times = coefficients.swapaxes(0, 1)[self._ranks] @ basis, 2 * positions - 1
        carriers = np.exp(2j * np.pi * orders[:, None, None] * rotation.angle(times))
        by_hop = envelopes.reshape(*envelopes.shape[:2], -1, hop)
        # The vibration says little about the angle at the ends of a tapered span.
        course = rotation if centred or speed_channel_of(self.rpm) is not None else rotation.straightened()
        rate = course.pace(times.reshape(-1, hop).mean(axis=1)).clip(0)[:, None] * self._fs / length

        modes, shaft = self._no_modes.copy(), self.unread(self._hops)
        reach = reach[self._ranks] * self._fs / length
        fundamental = np.where(np.isnan(reach), np.nan, rate)[:, None]
        modes["fundamental"], modes["frequency"] = fundamental, np.minimum(fundamental * orders, self._fs / 2)
        modes["low"] = np.maximum(modes["frequency"] - reach, 0)
        modes["high"] = np.minimum(modes["frequency"] + reach, self._fs / 2)
        modes["amplitude"] = np.abs(by_hop).mean(axis=3).T
        modes["phase"] = np.angle(by_hop[..., 0] * carriers[..., ::hop]).T
        shaft.rpm[:] = rate * (60 if rotation.measured else np.nan)
        shaft.order_phase[:] = np.angle(
            by_hop.sum(axis=3).T * np.exp(-2j * np.pi * (orders * rotation.origin % 1))
        )
        envelopes[np.isnan(reach)] = 0
        return _Stretch(start, modes, shaft, envelopes, carriers)

    def _warn_too_slow(self, rpm: float) -> None:
        fs, window, order = self._fs, self._geometry.window, self._fit.orders[self._fit.least_turns.argmax()]
        turns, needed = rpm / 60 * window / fs, resolution.window_for_turns(fs, self.orders, rpm)
        message = (
            f"a window of {window} samples holds {turns:.2g} turns at {rpm:.0f} rpm, "
            f"too few to read order {order:g}: use a window of {needed} samples"
        )
        self._warn(ShaftState.TOO_SLOW, resolution.CoarseWindowWarning(message))

    def _warn(self, state: ShaftState, warning: Warning) -> None:
        if state not in self._warned:
            self._warned.add(state)
            warnings.warn(warning, stacklevel=1)


@functools.lru_cache(4)
def _hop_basis(first: int, count: int, length: int) -> tuple[Floats, Floats]:
    """The positions in a span of `count` samples from its `first` on, and the basis there."""
    positions = (first + 0.5 + np.arange(count)) / length
    return positions, basis_at(positions.clip(0, 1), WIDEST)
