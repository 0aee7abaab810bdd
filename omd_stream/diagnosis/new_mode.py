"""The rule that notices modes which healthy running did not have."""

import math
from typing import Any

import msgspec
import numpy as np
from scipy import fft

from omd_stream.common.arrays import Flags, Floats, Ints
from omd_stream.diagnosis.alarm import Alarm
from omd_stream.diagnosis.baseline import Baseline, KnownMode, Learner, require_learning_time
from omd_stream.diagnosis.check import Check, HopCheck, Hops, Piece, Setup, require_range
from omd_stream.diagnosis.rule import Rule
from omd_stream.diagnosis.verdicts import Evidence, Verdicts
from omd_stream.dsp.interpolation import parabolic_peak
from omd_stream.dsp.noise_floor import quantile_floor
from omd_stream.dsp.windows import hann
from omd_stream.stream.ring import History

# An active alarm clears only well inside the tolerance and the amplitude limit.
_HYSTERESIS = 0.8
# Now and then noise passes for a mode, for as long as it stays in the window.
_LEAST_WINDOWS = 3
# A line within a mode counts if its power stands this far over the noise floor, and its amplitude reaches
# this share of the mode's. All with half that power are learned, so that one near the limit is no surprise.
_LINE_OVER_FLOOR, _LINE_SHARE, _FLOOR_BINS = 40.0, 0.04, 64
_WORDING = "a mode at {frequency:.6g} Hz has amplitude {value:.4g}; the baseline allows {limit:.4g} there"
_GONE = "the mode at {frequency:.6g} Hz is no longer new"


class NewMode(Rule, frozen=True):
    """Raises `new_mode` while the engine finds a mode that healthy running did not have.

    A new sideband counts too, even where the engine takes it for part of a modulated mode.

    Args:
        baseline: What healthy running has. Without one, it is learned from the start of the stream.
        learn: For how many seconds of signal to learn, up to a year. No alarm is raised meanwhile. Time in
            which a channel is flat or has gaps does not count.
        tolerance: How far a known mode may move, as a share of its frequency; at least two bins.
        growth: A mode counts as new when it is this many times as strong as any known one there.
        min_amplitude: Weaker modes are ignored.
        name, channel, hold, when: As for `Limit`. The hold is at least three windows.

    Example:
        >>> t = np.arange(20000) / 1000
        >>> x = np.sin(2 * np.pi * 50 * t) + 0.01 * np.random.default_rng(0).standard_normal(len(t))
        >>> monitor = omd.Monitor(1000, [omd.NewMode(learn=5)], window=1024)
        >>> [round(alarm.frequency) for alarm in monitor.push(x + (t > 10) * np.sin(2 * np.pi * 170 * t))]
        [170]
    """

    baseline: Baseline | None = None
    learn: float = 60.0
    tolerance: float = 0.02
    growth: float = 4.0
    min_amplitude: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_learning_time(self.learn)
        require_range("tolerance", self.tolerance, 0, 1)
        require_range("growth", self.growth, 1.5)
        require_range("min_amplitude", self.min_amplitude, 0)

    def _checks(self, setup: Setup, channels: list[int]) -> list[Check]:
        return [_NewModeCheck(self, setup, channels)]


class _NewModeCheck(Learner, HopCheck):
    kind, part, entry = "new_mode", "channels", list[KnownMode]

    def __init__(self, rule: NewMode, setup: Setup, channels: list[int]) -> None:
        super().__init__(setup, channels)
        self._rule, self._period, self._bin = rule, setup.hop / setup.fs, setup.fs / setup.window
        self.begin_learning(rule.baseline, rule.learn)
        self._strongest: list[dict[int, KnownMode]] = [{} for _ in channels]  # By bin.
        # All channels' known modes lie on one axis, each channel's far from the next's.
        self._offsets: Floats = 4 * setup.fs * np.arange(len(channels), dtype=np.float64)
        self._index_known()
        hold = max(rule.hold, _LEAST_WINDOWS * setup.window / setup.fs)
        self._latches = self.add_latches(rule._named("new_mode"), hold)
        self._gauge = self.add_gauge(self._latches.name)  # The amplitude of the strongest new mode, or 0.
        self._gone = [Evidence(0, 0, 0, (0, 0), "no mode is new any more")] * len(channels)
        self._history, self._taper = History(channels, setup.window), hann(setup.window)
        self.resume_at(0)

    def state(self) -> dict[str, Any]:
        return super().state() | {"seen": [list(modes.values()) for modes in self._strongest]}

    def restore(self, state: dict[str, Any], *, relearn: bool = False) -> None:
        super().restore(state, relearn=relearn)
        self._index_known()

    def resume_learning(self, column: int, state: dict[str, Any]) -> None:
        for mode in msgspec.convert(state["seen"][column], list[KnownMode]):
            self._remember(column, mode.frequency, mode.amplitude)

    def resume_at(self, index: int) -> None:
        self._history.resume_at(index)
        self._line = np.full((2, len(self.channels)), np.nan)

    def take(self, piece: Piece) -> list[Alarm]:
        alarms = self._judge(piece.hops, piece) if piece.hops else []
        self._keep_up(piece, piece.newest)
        return alarms

    def _judge(self, hops: Hops, piece: Piece) -> list[Alarm]:
        readings, own, first = hops.readings, self.own, len(piece.setup.bands) + len(piece.setup.orders)
        found = slice(first, first + int((readings.id[:, :, first:] >= 0).sum(axis=2).max()))
        frequency, amplitude = readings.frequency[:, own, found], readings.amplitude[:, own, found]
        watched = hops.alive[:, own] & (hops.newest[:, None] >= self._latches.opens)
        learning = watched & ((watched.cumsum(axis=0) - 1) * self._period < self.to_learn - 1e-9)
        judged = (
            hops.alive[:, own] & ~learning & (self.to_learn - 1e-9 <= learning.cumsum(axis=0) * self._period)
        )
        # One more place holds the strongest new line within any mode, by a spectrum every half window.
        lines, done = np.empty((2, *watched.shape, 1)), 0
        looks = hops.newest // self.step % max(1, self.window // 2 // self.step) == 0
        for hop in np.flatnonzero(looks).tolist():
            self._learn(frequency, amplitude, learning, hops.newest, slice(done, hop))
            lines[:, done:hop, :, 0], done = self._line[:, None], hop
            self._keep_up(piece, int(hops.newest[hop]))
            self._line = self._new_lines(readings.records[hop, own, found], learning[hop], judged[hop])
        self._learn(frequency, amplitude, learning, hops.newest, slice(done, None))
        lines[:, done:, :, 0] = self._line[:, None]
        frequency, amplitude = np.dstack([frequency, lines[0]]), np.dstack([amplitude, lines[1]])
        # While the alarm is clear, and while it is active.
        offsets = self._offsets[:, None]
        allowed = self._allowed(frequency, offsets, 1.0), self._allowed(frequency, offsets, _HYSTERESIS)
        strange = amplitude > allowed[0], amplitude > _HYSTERESIS * allowed[1]
        self._gauge.follow(amplitude.max(axis=2, where=strange[0], initial=0), hops.newest, judged)

        def explain(hop: int, column: int) -> Evidence:
            active = bool(self._latches.active[column])
            if not strange[active][hop, column].any():
                return self._gone[column]
            at = hop, column, np.where(strange[active][hop, column], amplitude[hop, column], -1).argmax()
            bands = [*readings.band[hop, own[column], found], frequency[at] + self._bin * np.array([-2, 2])]
            evidence = Evidence(
                frequency[at], amplitude[at], allowed[active][at], tuple(bands[at[2]]), _WORDING
            )
            if not active:  # The all-clear names the mode that raised the alarm.
                self._gone[column] = evidence._replace(value=0.0, wording=_GONE)
            return evidence

        raising, lasting = (modes.sum(axis=2) > 0 for modes in strange)
        verdicts = Verdicts(raising, ~lasting, judged, judged)
        return self._latches.judge_hops(verdicts, hops.newest, self.step, explain)

    def _keep_up(self, piece: Piece, newest: int) -> None:
        start = piece.newest + 1 - len(piece.finite)
        self._history.append(
            piece.finite[max(0, self._history.received - start) : max(0, newest + 1 - start)]
        )

    def _new_lines(self, modes: Any, learning: Flags, judged: Flags) -> Floats:
        """Learn the lines within these modes; return each column's strongest new one, as Hz and amplitude."""
        history, strongest = self._history, np.full_like(self._line, np.nan)
        reach = np.maximum(modes["high"] - modes["frequency"], modes["frequency"] - modes["low"])
        wide = reach > np.maximum(self._rule.tolerance * modes["frequency"], 2 * self._bin)
        whole = history.received - history.oldest == self.window
        for column in np.flatnonzero(whole & (learning | judged) & wide.any(axis=1)).tolist():
            hertz, sizes, prominence = self._peaks(history.since(self.channels[column], history.oldest))
            hosts = modes[column, wide[column], None]
            share = (
                ((hosts["low"] < hertz) & (hertz < hosts["high"])) * sizes / hosts["amplitude"].clip(1e-300)
            )
            clarity = np.minimum(share.max(axis=0) / _LINE_SHARE, np.sqrt(prominence / _LINE_OVER_FLOOR))
            if learning[column]:
                for line in np.flatnonzero(prominence > _LINE_OVER_FLOOR / 2):
                    self._remember(column, float(hertz[line]), float(sizes[line]))
                continue
            allowed = _HYSTERESIS * self._allowed(hertz, self._offsets[column], _HYSTERESIS)
            excess = np.where(clarity > 1, sizes - allowed, 0)
            if excess.any() and excess.max() > 0:
                strongest[:, column] = hertz[excess.argmax()], sizes[excess.argmax()]
        return strongest

    def _peaks(self, samples: Floats) -> tuple[Floats, Floats, Floats]:
        """The spectrum's peaks: in Hz, as amplitudes, and in power over the noise floor."""
        power = np.abs(fft.rfft((samples - samples.mean()) * self._taper) * (4 / self.window)) ** 2 + 1e-300
        tops = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]))
        below, top, above = np.log(power[tops + np.arange(-1, 2)[:, None]])
        offsets, heights = parabolic_peak(below, top, above, steepest=4)
        floor = quantile_floor(power, _FLOOR_BINS)[tops]
        return (
            (tops + offsets) * self._bin,
            np.exp(heights / 2),
            np.exp(np.minimum(heights - np.log(floor), 99)),
        )

    def _learn(
        self, frequency: Floats, amplitude: Floats, learning: Flags, newest: Ints, hops: slice
    ) -> None:
        frequency, amplitude, chosen = frequency[hops], amplitude[hops], learning[hops]
        if not chosen.any():
            return
        seen = np.nonzero(chosen[:, :, None] & np.isfinite(frequency + amplitude))
        for mode in zip(seen[1].tolist(), frequency[seen].tolist(), amplitude[seen].tolist(), strict=True):
            self._remember(*mode)
        _, columns = self._latches.renew(newest[hops], chosen)
        self.to_learn -= chosen.sum(axis=0) * self._period
        for column in (done := columns[self.to_learn[columns] < 1e-9]):
            self.known[self.channels[column]] = sorted(self._strongest[column].values())
            self._strongest[column], self.to_learn[column] = {}, 0
        if len(done):
            self._index_known()

    def _remember(self, column: int, hertz: float, size: float) -> None:
        strongest, place = self._strongest[column], round(hertz / self._bin)
        if place not in strongest or size > strongest[place].amplitude:
            strongest[place] = KnownMode(max(hertz, 0.0), size)

    def _index_known(self) -> None:
        modes = [
            (offset + mode.frequency, mode.amplitude)
            for channel, offset in zip(self.channels, self._offsets, strict=True)
            for mode in self.known.get(channel, ())
        ]
        self._positions, self._amplitudes = np.array([*sorted(modes), (math.inf, 0.0)]).T

    def _allowed(self, frequency: Floats, offsets: Floats, share: float) -> Floats:
        if not frequency.size:
            return frequency
        frequency = np.nan_to_num(frequency)
        reach = share * np.maximum(self._rule.tolerance * frequency, 2 * self._bin)
        position = frequency + offsets
        first = np.searchsorted(self._positions, position - reach)
        stop = np.searchsorted(self._positions, position + reach, "right")
        strongest = np.maximum.reduceat(self._amplitudes, np.stack([first, stop], axis=-1).ravel())[::2]
        strongest = strongest.reshape(frequency.shape) * (stop > first)
        return np.maximum(self._rule.growth * strongest, self._rule.min_amplitude)
