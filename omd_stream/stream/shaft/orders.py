"""The engine's stage that gives each order of a shaft as a mode."""

import functools
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from omd_stream.common import checks
from omd_stream.common.arrays import Floats
from omd_stream.dsp.basis import basis_at
from omd_stream.projection.operators import Geometry
from omd_stream.stream.batch import Batch
from omd_stream.stream.frame import FIRST_MODE, RESIDUAL
from omd_stream.stream.limits import require_memory
from omd_stream.stream.shaft import follower
from omd_stream.stream.shaft.history import History
from omd_stream.stream.shaft.listener import Listener
from omd_stream.stream.shaft.order_fit import WIDEST, WIDEST_OFF_CENTRE, OrderFit
from omd_stream.stream.shaft.pulses import Pulses
from omd_stream.stream.shaft.rpm import Tachometer, checked_rpm

MAX_ORDERS = 64
# A span with fewer samples than this is not fitted.
_LEAST_SPAN = 16


class _Stretch(NamedTuple):
    """The orders over the hops that one fit serves, from the stream's sample `start` on."""

    start: int
    waves: Floats  # (orders, 2, channels, samples): each wave and its quadrature.
    amplitudes: Floats  # (hops, channels, orders)
    frequencies: Floats  # (hops, orders)
    reach: Floats  # (orders,): half of each band, in Hz.
    rpm: Floats  # (hops,)


class Orders:
    """Fills the places from `first_place` on, one for each order, in the order given."""

    def __init__(
        self, fs: float, geometry: Geometry, channels: int, orders: Any, rpm: Any, first_place: int = 0
    ) -> None:
        if rpm is None:
            raise ValueError("orders need the shaft's speed: give rpm")
        self.orders, self.rpm = _checked_orders(orders), checked_rpm(rpm, channels)
        self.places = len(self.orders)
        self._fs, self._geometry, self._channels, self._first = fs, geometry, channels, first_place
        window, hop, latency = geometry.window, geometry.hop, geometry.latency
        # One fit serves as many hops as lie near the middle of their windows.
        self._hops = max(1, (latency - hop) // 3 // hop)
        self._span = window - (self._hops - 1) * hop
        self._rising, self._ranks = np.unique(self.orders, return_inverse=True)
        self._fit = OrderFit(self._rising, self._span)
        if isinstance(self.rpm, Tachometer):
            held, length = [self.rpm.channel], window + hop
        else:
            slowest = float(np.min(self.rpm)) / 60
            if (lowest := max(self.orders) * slowest) >= fs / 2:
                raise ValueError(
                    f"order {max(self.orders):g} lies at {lowest:g} Hz or more, over half the sample rate: "
                    "sample faster, and check that orders are multiples of the shaft's rate"
                )
            held, length = list(range(channels)), max(window, math.ceil(follower.TURNS * fs / slowest))
        require_memory(8 * (len(held) + 6) * length + 64 * channels * self.places * self._hops * hop)
        self._history = History(held, length)
        self._restart()

    def _restart(self) -> None:
        self._history.resume_at(0)
        self._stretch: _Stretch | None = None
        self._shaft: Pulses | follower.Follower
        if isinstance(self.rpm, Tachometer):
            self._shaft = Pulses(self.rpm, self._fs, self._history)
        else:
            listener = Listener(self.rpm, self._fs, known=self.orders)
            self._shaft = follower.Follower(listener, self._history, self._fit)

    def fill(self, batch: Batch) -> Floats:
        """Write the orders of all channels, and take them off the residual.

        Returns the measured rpm, as (hops, channels). It is NaN while the signal does not show it.
        """
        if not batch.done:
            self._restart()
        hop, hops, places = batch.hop, len(batch.gap), slice(self._first, self._first + self.places)
        rpm, done = np.empty((hops, self._channels)), 0
        while done < hops:
            start, stretch = batch.start + done * hop, self._stretch
            if stretch is None or start >= stretch.start + self._hops * hop:
                stretch = self._stretch = self._fitted(batch, done)
            skipped = (start - stretch.start) // hop
            count = min(hops - done, self._hops - skipped)
            given, taken = slice(done, done + count), slice(skipped, skipped + count)
            modes, frequencies = batch.modes[given, :, places], stretch.frequencies[taken, None]
            modes["id"] = np.arange(places.start, places.stop)
            modes["frequency"], modes["amplitude"] = frequencies, stretch.amplitudes[taken]
            modes["low"] = np.maximum(frequencies - stretch.reach, 0)
            modes["high"] = np.minimum(frequencies + stretch.reach, self._fs / 2)
            rpm[given] = stretch.rpm[taken, None]
            if per := batch.rows_per_mode:
                waves = stretch.waves[:, :per, :, taken.start * hop : taken.stop * hop]
                rows = batch.waves[:, :, given.start * hop : given.stop * hop]
                rows[FIRST_MODE + per * places.start : FIRST_MODE + per * places.stop] = np.concatenate(waves)
                rows[RESIDUAL] -= waves[:, 0].sum(axis=0)
            done += count
        return rpm

    def _fitted(self, batch: Batch, index: int) -> _Stretch:
        """The stretch that begins with this hop of the batch."""
        hop, history = batch.hop, self._history
        start = batch.start + index * hop
        due = start + self._geometry.latency
        begin, end = max(0, due - self._span), min(due, batch.total)
        origin = batch.end + index * hop - due  # Of the stream, in the batch's samples.
        if begin > history.received:
            history.resume_at(begin)
        history.append(batch.samples[:, origin + history.received : origin + end].T)
        length = end - begin
        rotation = self._shaft.rotation(begin, end) if length >= _LEAST_SPAN else None
        if rotation is None:
            return self._unknown(start)
        positions, basis = _hop_basis(start - begin, self._hops * hop, length)
        centred = abs(positions.mean() - 0.5) < 0.2
        spans = batch.samples[:, origin + begin : origin + end]
        envelopes = self._fit.envelopes(spans, rotation, WIDEST if centred else WIDEST_OFF_CENTRE)
        curves = envelopes.coefficients[:, self._ranks] @ basis
        orders, times = np.array(self.orders), 2 * positions - 1
        waves = np.nan_to_num(curves * np.exp(2j * np.pi * orders[:, None] * rotation.angle(times)))
        amplitudes = np.abs(curves).reshape(self._channels, self.places, -1, hop).mean(axis=3)
        hertz = rotation.pace(times.reshape(-1, hop).mean(axis=1)) * self._fs / length
        return _Stretch(
            start,
            np.stack([waves.real, waves.imag]).transpose(2, 0, 1, 3),
            amplitudes.transpose(2, 0, 1),
            np.where(np.isnan(amplitudes[0].T), np.nan, hertz[:, None] * orders),
            envelopes.reach[self._ranks] * self._fs / length,
            hertz * (60 if rotation.measured else np.nan),
        )

    def _unknown(self, start: int) -> _Stretch:
        hops, channels, places = self._hops, self._channels, self.places
        nothing = np.full((hops, channels, places), np.nan)
        waves = np.zeros((places, 2, channels, hops * self._geometry.hop))
        return _Stretch(start, waves, nothing, nothing[:, 0], nothing[0, 0], nothing[:, 0, 0])


@functools.lru_cache(4)
def _hop_basis(first: int, count: int, length: int) -> tuple[Floats, Floats]:
    """The positions in a span of `count` samples from its `first` on, and the basis there."""
    positions = (first + 0.5 + np.arange(count)) / length
    return positions, basis_at(positions.clip(0, 1), WIDEST)


def _checked_orders(orders: Any) -> tuple[float, ...]:
    if isinstance(orders, str) or not isinstance(orders, Iterable):
        raise ValueError(f"orders is a list of multiples of the shaft's rate, like [1, 2.5], not {orders!r}")
    listed = tuple(checks.positive("an order", order) for order in orders)
    if not 1 <= len(listed) <= MAX_ORDERS:
        raise ValueError(f"give from 1 to {MAX_ORDERS} orders, not {len(listed)}")
    if len(set(listed)) < len(listed):
        raise ValueError(f"give each order once, not {list(listed)}")
    return listed
