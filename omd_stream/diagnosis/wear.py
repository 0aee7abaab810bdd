"""The rule that warns of wear on any machine: its levels rise, and stay up."""

import math
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import fft

from omd_stream.common.arrays import Floats
from omd_stream.diagnosis.alarm import Alarm
from omd_stream.diagnosis.baseline import BANDS, Baseline, KnownLevels, Learner, require_learning_time
from omd_stream.diagnosis.check import Check, Piece, Setup, WindowCheck, require_range
from omd_stream.diagnosis.rule import Rule
from omd_stream.diagnosis.verdicts import Evidence, Verdict
from omd_stream.dsp.windows import hann

# A stream is looked at in windows of this length, which overlap by half. A snapshot is one look.
_LOOK_SECONDS, _LEAST_LOOK, _LEAST_SNAPSHOT = 0.25, 256, 4 * BANDS
# Some bearings fail within a few looks, so the overall level counts once it has lasted for three. Of 16 bands
# one is often up by chance, so a band counts by the lower quartile of many looks.
_OVERALL_LOOKS, _BAND_LOOKS, _CLEARING_LOOKS = 3, 15, 30
_OVERALL_SIGMAS, _BAND_SIGMAS = 3, 4
# A band this far under the overall level, in power, holds only leakage and rounding.
_EMPTY = 1e-9
_OVERALL = "the overall level is {value:.1f} dB over normal; the limit is {limit:.1f} dB"
_BAND = "the level in {band[0]:g}:{band[1]:g} Hz is {value:.1f} dB over normal; the limit is {limit:.1f} dB"


class Wear(Rule, frozen=True):
    """Raises `wear` while the level, overall or in one of 16 equal bands, stays over that of healthy running.

    It needs no speed and no geometry. `Monitor.values` has each level's rise in dB, with its limit.

    Args:
        baseline: What healthy running has. Without one, it is learned from the first signal.
        learn: For how many seconds of signal to learn, up to a year. A snapshot counts for its length.
        rise: The least rise of a band that counts, in dB. A quarter of it counts overall. A level that
            scattered while it was learned must rise further.
        name, channel, hold, when: As for `Limit`. A snapshot counts as at least a second of the hold.

    Example:
        >>> x = np.random.default_rng(0).standard_normal(80000)
        >>> x[40000:] += 0.7 * np.sin(2 * np.pi * 1100 * np.arange(40000) / 8000)
        >>> [(alarm.name, alarm.band) for alarm in omd.Monitor(8000, [omd.Wear(learn=4)]).push(x)]
        [('wear', (1000.0, 1250.0))]
    """

    baseline: Baseline | None = None
    learn: float = 60.0
    rise: float = 6.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_learning_time(self.learn)
        require_range("rise, in dB,", self.rise, 1, 100)

    def _checks(self, setup: Setup, channels: list[int]) -> list[Check]:
        return [_WearCheck(self, setup.fs, channels)]


class _WearCheck(Learner, WindowCheck):
    kind, part, entry = "wear", "levels", KnownLevels

    def __init__(self, rule: Wear, fs: float, channels: list[int]) -> None:
        window = max(_LEAST_LOOK, 2 * fft.next_fast_len(math.ceil(_LOOK_SECONDS * fs / 2), real=True))
        super().__init__(fs, channels, window, window // 2, _LEAST_SNAPSHOT)
        self.begin_learning(rule.baseline, rule.learn)
        for known in self.known.values():
            if not math.isclose(known.sample_rate, fs, rel_tol=0.01):
                raise ValueError(
                    f"the baseline was learned at {known.sample_rate:g} Hz, not {fs:g}: learn a new one"
                )
        self._rule, self._taper, self._whole = rule, hann(window), False
        self._least_rises = np.array([rule.rise / 4, *[rule.rise] * BANDS])
        edges = np.linspace(0, fs / 2, BANDS + 1).tolist()
        self._bands = [(0.0, fs / 2), *pairwise(edges)]
        self._latches = self.add_latches(rule._named("wear"), rule.hold)
        self._hold_for_looks(self.step / fs)
        names = ["wear_overall", *(f"wear_band_{number + 1:02}" for number in range(BANDS))]
        self._nearest = self.add_gauge(self._latches.name, "dB")
        self._rises = [
            self.add_gauge(rule._named(name), "dB", band=band)
            for name, band in zip(names, self._bands, strict=True)
        ]
        self._recent = [np.empty((0, 1 + BANDS)) for _ in channels]
        # Over the looks so far, the sums of x to the powers 0, 1 and 2, for x the RMS and then each level.
        self._moments = np.zeros((len(channels), 3, 2 + BANDS))

    def take_snapshot(self, piece: Piece) -> None:
        self._whole = True
        super().take_snapshot(piece)
        self._whole = False

    def close_vote(self, seconds: float) -> list[Alarm]:
        self._hold_for_looks(max(seconds, 1))
        alarms = super().close_vote(max(seconds, 1))
        self._hold_for_looks(self.step / self.fs)
        return alarms

    def judge(self, column: int, samples: Floats, newest: int) -> list[Alarm]:
        if newest < self._latches.opens[column] or (levels := self._levels(samples)) is None:
            return []
        recent = self._recent[column] = np.vstack([self._recent[column][1 - _BAND_LOOKS :], levels])
        if self.to_learn[column]:
            self._learn(column, levels, (len(samples) if self._whole else self.step) / self.fs)
            self._latches.renewed[column] = newest
            return []
        known = self.known[self.channels[column]]
        limits = np.maximum(known.scatter, self._least_rises)
        rises = np.sort(recent, axis=0)[len(recent) // 4] - known.normal
        rises[0] = recent[-_OVERALL_LOOKS:, 0].min() - known.normal[0]
        for gauge, rise, limit in zip(self._rises, rises.tolist(), limits.tolist(), strict=True):
            gauge.set(column, rise, newest, limit=limit)
        worst = int((rises / limits).argmax())
        self._nearest.set(column, rises[worst], newest, limit=float(limits[worst]), band=self._bands[worst])
        # To clear, every level must come back half of the way.
        faulty = rises[worst] > limits[worst] / (2 if self._latches.active[column] else 1)
        if len(recent) < _OVERALL_LOOKS and (faulty or self._latches.active[column]):
            self._latches.renewed[column], self._latches.known[column] = newest, False
            return []
        evidence = self._evidence(rises, limits, worst, levels - known.normal)
        return self._latches.judge(column, Verdict(faulty, newest, evidence), self.step)

    def state(self) -> dict[str, Any]:
        recent = [looks.tolist() for looks in self._recent]
        return super().state() | {"moments": self._moments.tolist(), "recent": recent}

    def restore(self, state: dict[str, Any], *, relearn: bool = False) -> None:
        super().restore(state, relearn=relearn)
        self._recent = [np.reshape(state["recent"][at], (-1, 1 + BANDS)) for at in range(len(self.channels))]

    def resume_learning(self, column: int, state: dict[str, Any]) -> None:
        self._moments[column] = state["moments"][column]

    def _hold_for_looks(self, seconds: float) -> None:
        self._latches.holds = self._rule.hold, max(self._rule.hold, _CLEARING_LOOKS * seconds)

    def _levels(self, samples: Floats) -> Floats | None:
        """The mean square in dB, overall and by band; None for a flat signal."""
        centred = samples - samples.mean()
        if not np.ptp(samples) or not (overall := centred @ centred / len(samples)):
            return None
        taper = self._taper if len(samples) == self.window else hann(len(samples))
        power = np.abs(fft.rfft(centred * taper)[1:]) ** 2 * (2 / len(samples) / (taper @ taper))
        bands = np.add.reduceat(power, np.arange(BANDS) * len(power) // BANDS)
        return 10 * np.log10(np.append(overall, np.maximum(bands, max(_EMPTY * overall, 1e-320))))

    def _learn(self, column: int, levels: Floats, seconds: float) -> None:
        self._moments[column] += np.append(10 ** (levels[0] / 20), levels) ** np.arange(3)[:, None]
        self.to_learn[column] -= seconds
        if self.to_learn[column] > 1e-9:
            return
        _, mean, square = self._moments[column] / self._moments[column, 0]
        sigma = np.sqrt(np.maximum(square - mean**2, 0))
        overall = 20 * math.log10(mean[0] + _OVERALL_SIGMAS * sigma[0]) - mean[1]
        scatter = np.append(overall, _BAND_SIGMAS * sigma[2:])
        self.known[self.channels[column]] = KnownLevels(self.fs, mean[1:].tolist(), scatter.tolist())
        self.to_learn[column] = 0

    def _evidence(self, rises: Floats, limits: Floats, worst: int, latest: Floats) -> Evidence:
        """The overall level rises first, but it is the band that tells what is wrong."""
        band = worst or 1 + int(latest[1:].argmax())
        wording = (
            _BAND
            if worst
            else f"{_OVERALL}; {{band[0]:g}}:{{band[1]:g}} Hz rose most, by {latest[band]:.1f} dB"
        )
        return Evidence(sum(self._bands[band]) / 2, rises[worst], limits[worst], self._bands[band], wording)
