"""A shaft's angle from whichever kind of `rpm` was given, and why there is none when it is not known."""

import functools
import math
from enum import IntEnum

import numpy as np

from omd_stream.common.arrays import Floats
from omd_stream.stream.ring import History
from omd_stream.stream.shaft.order_fit import OrderFit
from omd_stream.stream.shaft.peaks import Spectra, shows_machine
from omd_stream.stream.shaft.rotation import Rotation, chebyshev_columns, span_times
from omd_stream.stream.shaft.rpm import Rpm, SpeedChannel, Tachometer
from omd_stream.stream.shaft.tacholess import SpeedEstimator, SpeedTracker
from omd_stream.stream.shaft.tachometer import PulseTracker

# A running machine's speed and vibration are averaged over this many seconds.
_MEMORY = 30.0
# Either has fallen once it is under this share of that.
_FALLEN = 0.5
# A speed channel shows a standstill if it gives less than this share of a turn in a span.
_STANDSTILL = 0.05
# Its angle is a series of this many terms, fitted at this many samples. Its newest speed is a mean this long.
_TERMS, _NODES, _NEWEST_SECONDS = 12, 96, 0.1


class ShaftState(IntEnum):
    """Whether a shaft's orders can be read, and if not, why."""

    TURNING = 0
    STOPPED = 1
    LOST = 2
    UNSEEN = 3
    TOO_SLOW = 4

    @property
    def words(self) -> str:
        return (
            "the shaft turns",
            "the machine has stopped",
            "there is no speed, though the machine vibrates: check the tachometer, or the range of rpm",
            "no speed has been seen yet: the machine stands, or the tachometer or the range of rpm is wrong",
            "the window holds too few turns of the shaft: use a longer one",
        )[self]


class SpeedIntegrator:
    """The angle from a channel that holds the speed, whichever way the shaft turns."""

    def __init__(self, sensor: SpeedChannel, fs: float, history: History) -> None:
        self._channel, self._history = sensor.channel, history
        self._scale, self._newest = sensor.scale / 60 / fs, math.ceil(_NEWEST_SECONDS * fs)

    def newest(self) -> float:
        """The speed in turns a sample; NaN if the channel has none."""
        history = self._history
        speeds = self._speeds(max(history.oldest, history.received - self._newest), history.received)
        return math.nan if speeds is None else abs(float(speeds.mean()))

    def period(self) -> float | None:
        speed = self.newest()
        return 1 / speed if speed * self._history.length > _STANDSTILL else None

    def rotation(self, begin: int, end: int, _spectrum: object = None) -> Rotation | None:
        if (speeds := self._speeds(begin, end)) is None:
            return None
        angles, (nodes, to_series) = np.cumsum(speeds) - speeds / 2, _series_fit(end - begin)
        series = to_series @ angles[nodes] * np.sign(angles[-1])
        return Rotation(series if np.ptp(speeds) else series[:2], measured=True)

    def _speeds(self, begin: int, end: int) -> Floats | None:
        """In turns a sample. Values that a logger left out are interpolated."""
        speeds = self._history.since(self._channel, begin)[: end - begin] * self._scale
        known = np.flatnonzero(np.isfinite(speeds))
        return np.interp(np.arange(len(speeds)), known, speeds[known]) if len(known) else None


@functools.lru_cache(8)
def _series_fit(length: int) -> tuple[np.typing.NDArray[np.intp], Floats]:
    nodes = np.unique(np.linspace(0, length - 1, _NODES).astype(np.intp))
    return nodes, np.asarray(np.linalg.pinv(chebyshev_columns(span_times(nodes, length), _TERMS)), float)


class Shaft:
    """Follows one stream, whose `history` holds the speed's channel, if it has one.

    Without such a channel, `hints` are as in `CombSearch`; and the orders of any `fit` steer the angle, for
    which the history holds the vibration.
    """

    def __init__(
        self,
        rpm: Rpm,
        fs: float,
        history: History,
        hints: tuple[float, ...] = (),
        fit: OrderFit | None = None,
    ) -> None:
        self._source: PulseTracker | SpeedIntegrator | SpeedEstimator | SpeedTracker
        if isinstance(rpm, Tachometer):
            self._source = PulseTracker(rpm, fs, history)
        elif isinstance(rpm, SpeedChannel):
            self._source = SpeedIntegrator(rpm, fs, history)
        elif fit is None:
            self._source = SpeedEstimator(rpm, fs, hints=hints)
        else:
            self._source = SpeedTracker(SpeedEstimator(rpm, fs, known=tuple(fit.orders)), history, fit)
        self._history, self._fs = history, fs
        # While the shaft turned: the means of its speed and of each channel's level, and their last values.
        self._usual, self._last = np.zeros(1), np.zeros(1)
        self._turned = self._seen = 0

    def period(self) -> float | None:
        """The samples in one turn, as far as is known. None while a channel gives no speed."""
        return self._source.period()

    def rotation(self, begin: int, end: int, spectrum: Spectra | None = None) -> Rotation | None:
        """The angle from sample `begin` up to `end`, or None if it is not known.

        Without a channel for the speed, it comes from `spectrum`, that of the vibration over this span.
        """
        return self._source.rotation(begin, end, spectrum)

    def state(self, rotation: Rotation | None, vibration: Floats) -> ShaftState:
        """Call this at each look, with any angle that was found and the (channels, samples) of that span.

        A machine that stops coasts down, or falls quiet. One whose speed just vanishes has lost its sensor.
        """
        length, elapsed = vibration.shape[1], self._history.received - self._seen
        self._seen += elapsed
        if isinstance(self._source, SpeedIntegrator):
            if rotation is None:
                return ShaftState.LOST if math.isnan(self._source.newest()) else ShaftState.STOPPED
            return ShaftState.STOPPED if rotation.turns < _STANDSTILL else ShaftState.TURNING
        levels = vibration.std(axis=1) if length else np.full(len(vibration), np.nan)
        if rotation is not None:
            if length and np.isfinite(levels).all():
                self._last, self._turned = np.append(rotation.turns / length, levels), self._turned + elapsed
                share = min(1.0, elapsed / max(1, min(self._turned, _MEMORY * self._fs)))
                self._usual = self._usual + share * (self._last - self._usual)
            return ShaftState.TURNING
        if not self._turned:
            return ShaftState.LOST if shows_machine(vibration, self._fs) else ShaftState.UNSEEN
        quiet = _FALLEN * self._usual[1:]
        if self._last[0] < _FALLEN * self._usual[0]:  # It stands until it shakes more than it last did.
            quiet = np.maximum(quiet, self._last[1:] / _FALLEN)
        return (
            ShaftState.STOPPED if 2 * np.sum(levels < quiet) >= np.count_nonzero(quiet) else ShaftState.LOST
        )
