"""A shaft's angle from a tachometer's pulses, despite bounce, stray pulses and missed ones.

A Schmitt trigger finds the edges. The true pulses are numbered, and a smooth curve of number against time is
the angle, as in computed order tracking. Times are sample indices.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from omd_stream.common.arrays import Floats
from omd_stream.stream.ring import History
from omd_stream.stream.shaft.rotation import Rotation, chebyshev_columns, span_times
from omd_stream.stream.shaft.rpm import Tachometer

# The low and high levels come from the extremes of this many pieces of the signal.
_PIECES, _PIECE_SECONDS = 16, 0.25
# An edge must cross this share of the way from the threshold to the nearer level, on both sides.
_HYSTERESIS = 0.3
# When the swing grows this many times, what came before was noise.
_AWAKENING = 2.5
# Pulses point down once the signal stays high this many times as long as low, and until it is under this.
_INVERTED, _UPRIGHT = 1.5, 1.2

# A span that holds fewer pulses than the ample count is helped by earlier ones, sought among this many edges.
_LEAST_PULSES, _AMPLE_PULSES, _SPARE_EDGES = 3, 10, 128
# A pulse that begins within this share of the usual wait is a contact's bounce, as is one after half as
# short a rest.
_BOUNCE = 0.1
# A pulse is in step if it comes within this share of a period of its time.
_IN_STEP = 0.3
# A shaft has inertia: from one pulse to the next its period changes by less than this share.
_SMOOTH = 0.15
# A train has fewer flaws than this for each edge, and this many fewer than any train of another speed.
_MOST_FLAWED, _DOUBT = 0.7, 0.15
# After this many periods with no pulse, or a quarter turn, the shaft has stopped or the tachometer is lost.
_LONGEST_SILENCE = 6
_HIGHEST_DEGREE, _MOST_FITTED = 14, 400
# A degree must lower the squared error by this many variances. Pulses must lie this near, in periods.
_PENALTY, _MOST_SCATTER = 8, 0.1

# Square pulses spend less than this share of the time between the trigger's levels. Any other shape must
# repeat, to within this share of its power, and keep this share of its swing: an open input picks up hum.
_BETWEEN_LEVELS, _UNREPEATED, _LEAST_SWING = 0.03, 0.05, 0.1
# Where a long span is sampled for that. The golden ratio's multiples keep step with no period.
_SPOTS = np.arange(4096) * (math.sqrt(5) - 1) / 2 % 1


class _Train(NamedTuple):
    """The true pulses: their leading edges, and their numbers, which leave out those that were missed."""

    times: Floats
    numbers: Floats

    @property
    def periods(self) -> Floats:
        return np.diff(self.times) / np.diff(self.numbers)


class SchmittTrigger:
    """Finds the edges of a signal, whatever its levels.

    Attributes:
        times: The edges, which rise and fall in turn.
        levels: The two that an edge must cross.
    """

    def __init__(self, fs: float, threshold: float | None) -> None:
        self._threshold = threshold
        self._piece = max(1, round(_PIECE_SECONDS * fs))
        self._extremes: deque[tuple[float, float]] = deque(maxlen=_PIECES)
        self._piece_end, self._swing, self._next = 0, 0.0, 0
        self._inverted = False
        self.levels = (0.0, 0.0)
        self._forget()

    def _forget(self) -> None:
        self.times = np.zeros(0)
        # The last sample that lay beyond either level, and on which side.
        self._beyond, self._side = 0, 0

    def take(self, samples: Floats, start: int) -> None:
        """Take in the samples from index `start` on. NaN counts as no change."""
        if start != self._next:
            self._forget()
        self._next = start + len(samples)
        for begin in range(0, len(samples), self._piece):
            self._note_extremes(samples[begin : begin + self._piece], start + begin)
        if self._extremes:
            self._set_levels()
            self._find(samples, start)

    def pulses(self, first: int) -> tuple[Floats, Floats]:
        """The leading and the trailing edges, from edge `first` on. A pulse is the shorter of the states."""
        times = self.times[first:]
        rising = (len(times) + (self._side > 0)) % 2  # The last edge led to `_side`.
        if len(times) > 2:
            stays = np.diff(times)
            high, low = _usual(stays[rising::2]), _usual(stays[1 - rising :: 2])
            self._inverted = high > (_UPRIGHT if self._inverted else _INVERTED) * low + 1
        times = times[rising ^ self._inverted :]
        return times[::2], np.append(times[1::2], [math.inf] * (len(times) % 2))

    def _note_extremes(self, samples: Floats, start: int) -> None:
        low, high = float(np.fmin.reduce(samples)), float(np.fmax.reduce(samples))
        if math.isnan(low):
            return
        if start < self._piece_end:
            lowest, highest = self._extremes.pop()
            low, high = min(low, lowest), max(high, highest)
        else:
            self._piece_end = start + self._piece
        self._extremes.append((low, high))

    def _set_levels(self) -> None:
        lows, highs = zip(*self._extremes, strict=True)
        low, high = min(lows), max(highs)
        # With a pulse in every piece, the middle one of the last few follows the levels, and ignores a spike.
        if len(lows) >= 3 and len(self.times) >= 11 and self.times[-1] - self.times[-11] < 5 * self._piece:
            recent = sorted(lows[-4:])[1], sorted(highs[-4:])[-2]
            if recent[1] - recent[0] > self._swing / _AWAKENING:
                low, high = recent
        if high - low > _AWAKENING * self._swing:
            self._forget()
        self._swing = high - low
        middle = (low + high) / 2 if self._threshold is None else self._threshold
        margin = _HYSTERESIS * max(0.0, min(high - middle, middle - low))
        self.levels = middle - margin, middle + margin

    def _find(self, samples: Floats, start: int) -> None:
        sides = (samples > self.levels[1]).view(np.int8) - (samples < self.levels[0]).view(np.int8)
        beyond = np.flatnonzero(sides)
        if not len(beyond):
            return
        sides = sides[beyond]
        changes = np.flatnonzero(sides != np.append(self._side or sides[0], sides[:-1]))
        # Midway between leaving one level and reaching the other, which neither noise nor gain biases.
        left = np.append(self._beyond, start + beyond)[changes]
        self.times = np.append(self.times, (left + start + beyond[changes]) / 2)
        self._beyond, self._side = start + int(beyond[-1]), int(sides[-1])


class PulseTracker:
    """Follows a tachometer's channel in a history. The angle is 0 at the first pulse of an unbroken run."""

    def __init__(self, tachometer: Tachometer, fs: float, history: History) -> None:
        self._channel, self._per_turn, self._history = tachometer.channel, tachometer.pulses, history
        self._trigger = SchmittTrigger(fs, tachometer.threshold)
        self._taken, self._swing = 0, 0.0
        self._counted = _Train(np.zeros(0), np.zeros(0))

    def period(self) -> float | None:
        """The samples in one turn, by the newest pulses; None if there are none."""
        train = self._train(self._history.received, self._history.received)
        return None if train is None else np.ptp(train.times) / np.ptp(train.numbers) * self._per_turn

    def rotation(self, begin: int, end: int, _spectrum: object = None) -> Rotation | None:
        """The angle from sample `begin` up to `end`, or None unless regular pulses cover that span."""
        train = self._train(begin, end)
        if train is None:
            return None
        stride, middle = -(-len(train.times) // _MOST_FITTED), train.numbers[len(train.times) // 2]
        series = _smoothest(
            span_times(train.times[::stride] - begin, end - begin),
            train.numbers[::stride] - middle,
            1 / train.periods.mean(),
        )
        if series is None or not self._holds_pulses(series, begin, end):
            return None
        rotation = Rotation(series / self._per_turn, True, middle / self._per_turn)
        if not rotation.forward:
            return None
        self._counted = train
        return rotation

    def _holds_pulses(self, series: Floats, begin: int, end: int) -> bool:
        """Whether the signal is a tachometer's. Vibration and noise cross levels too, at times regularly."""
        spots = (_SPOTS * (end - begin)).astype(int) if end - begin > len(_SPOTS) else np.arange(end - begin)
        samples = self._history.since(self._channel, begin)[spots]
        known = np.isfinite(samples)
        spots, samples, (lower, upper) = spots[known], samples[known], self._trigger.levels
        if not len(samples):
            return False
        low, high = int(np.sum(samples <= lower)), int(np.sum(samples >= upper))
        if len(samples) - low - high > min(low, high, _BETWEEN_LEVELS * len(samples)):
            # In order of phase, neighbours come from different pulses, and differ by what does not repeat.
            phases = Rotation(series, True).angle(span_times(spots, end - begin)) % 1
            unrepeated = np.mean(np.diff(samples[phases.argsort()]) ** 2) / 2
            if unrepeated > _UNREPEATED * samples.var() or upper - lower < _LEAST_SWING * self._swing:
                return False
        self._swing = upper - lower
        return True

    def _first_edge(self, begin: int) -> int:
        times = self._trigger.times
        return max(0, min(int(np.searchsorted(times, begin)) - 5, len(times) - _SPARE_EDGES))

    def _train(self, begin: int, end: int) -> _Train | None:
        history, trigger = self._history, self._trigger
        if (new := max(self._taken, history.oldest)) < history.received:
            trigger.take(history.since(self._channel, new), new)
            trigger.times, self._taken = trigger.times[self._first_edge(history.oldest) :], history.received
        times = _debounced(*trigger.pulses(self._first_edge(begin)))
        times = times[max(0, min(int(np.searchsorted(times, begin)) - 2, len(times) - _AMPLE_PULSES)) :]
        if len(times) < _LEAST_PULSES or (train := _numbered(times, self._counted)) is None:
            return None
        periods, longest = train.periods, np.diff(train.numbers).max()
        silence = max((train.times[0] - begin) / periods[0], (end - train.times[-1]) / periods[-1], longest)
        return train if silence <= max(_LONGEST_SILENCE, self._per_turn / 4) else None


def _usual(waits: Floats) -> float:
    """A typical wait. Each counts by its length, so bounces hardly count; the longest may be a stop."""
    ordered = np.sort(waits)[: len(waits) - (len(waits) > 2)]
    total = np.cumsum(ordered)
    return float(ordered[np.searchsorted(total, 0.2 * total[-1])])


def _debounced(leading: Floats, trailing: Floats) -> Floats:
    """The pulses' leading edges, without bounces, and without spikes far shorter than the pulses around."""
    if len(leading) < _LEAST_PULSES:
        return leading
    rests = leading[1:] - trailing[:-1]
    firsts = np.flatnonzero(np.append(True, rests > _BOUNCE / 2 * _usual(rests)))
    widths = np.concatenate([[math.inf] * 2, np.maximum.reduceat(trailing - leading, firsts), [math.inf] * 2])
    around = np.minimum(np.maximum(widths[:-4], widths[1:-3]), np.maximum(widths[3:-1], widths[4:]))
    leading = leading[firsts][(widths[2:-2] + 1 >= around / 2) | np.isinf(around)]
    if len(leading) < _LEAST_PULSES:
        return leading
    waits = np.diff(leading)
    return leading[np.append(True, waits > _BOUNCE * _usual(waits))]


def _numbered(times: Floats, counted: _Train) -> _Train | None:
    """The train with the fewest strays, misses and jumps, unless one of another speed does as well.

    Its numbers go on from those `counted` before, if the two share a pulse.
    """
    waits = np.diff(times)
    skipped = max(0, len(waits) - 15)
    typical = skipped + int(np.argsort(waits[skipped:])[int(0.4 * (len(waits) - skipped))])
    best = _counted_from(times, typical, waits[typical])
    if _flaws(best, len(times)):
        # Strays at a fixed angle keep a rhythm of their own, so try pairs of pulses that have some between.
        nearby = range(max(0, typical - 2), min(typical + 2, len(waits)))
        pairs = [(seed, seed + lag) for lag in (1, 2, 3) for seed in nearby if seed + lag < len(times)]
        trains = [_counted_from(times, seed, times[other] - times[seed]) for seed, other in pairs]
        flaws = np.array([_flaws(train, len(times)) for train in trains])
        if not flaws.min() < _MOST_FLAWED * len(times):
            return None
        most = flaws.min() + _DOUBT * len(times)
        likely = [trains[index] for index in flaws.argsort() if flaws[index] <= most]
        periods = [np.median(train.periods) for train in likely]
        if max(periods) > (1 + _SMOOTH) * min(periods):
            return None
        # Where a stray comes at every turn, the run keeps to the pulse that it began with.
        best = max(likely, key=lambda train: bool(np.isin(train.times, counted.times).any()))
    _, ours, theirs = np.intersect1d(best.times, counted.times, True, return_indices=True)
    shift = counted.numbers[theirs[-1]] - best.numbers[ours[-1]] if len(ours) else -best.numbers[0]
    return _Train(best.times, best.numbers + shift)


def _flaws(train: _Train, edges: int) -> float:
    if len(train.times) < _LEAST_PULSES:
        return math.inf
    periods, strays = train.periods, edges - len(train.times)
    jumps = np.count_nonzero(np.abs(np.diff(periods)) > _SMOOTH * periods[1:] + 2)
    return float(strays + np.sum(np.diff(train.numbers) - 1) + jumps)


def _counted_from(times: Floats, seed: int, period: float) -> _Train:
    later, earlier = _walk(times[seed:].tolist(), period), _walk((-times[seed::-1]).tolist(), period)
    return _Train(*np.concatenate([-earlier[:0:-1], later]).T)


def _walk(times: list[float], period: float) -> Floats:
    """A row of time and number for each pulse that keeps step with those before it."""
    last, number = times[0], 0
    kept = [(last, number)]
    for time, following in zip(times[1:], [*times, math.inf][2:], strict=True):
        steps = round((time - last) / period)
        due = last + steps * period
        # The last edge has no rival yet, though the true pulse may be about to come.
        rival = abs(following - due) if following < math.inf or time > due else _BOUNCE * period + 1
        if steps and abs(time - due) < min(_IN_STEP * period * math.sqrt(steps), rival):
            period += 0.6 * ((time - last) / steps - period)
            last, number = time, number + steps
            kept.append((last, number))
    return np.array(kept)


def _smoothest(times: Floats, numbers: Floats, sample: float) -> Floats | None:
    """The Chebyshev series of the lowest degree that the pulses allow, or None if they are irregular."""
    series, errors = _series(times, numbers)
    stray = np.abs(errors) > max(0.02, 6 * np.median(np.abs(errors)))
    if stray.any() and len(times) - stray.sum() > _LEAST_PULSES:
        series, errors = _series(times[~stray], numbers[~stray])
    if np.ptp(errors) < 1.25 * sample:  # For rounding to whole samples, the midrange is surer than the mean.
        series[0] += (errors.max() + errors.min()) / 2
    return series if errors.std() < _MOST_SCATTER else None


def _series(times: Floats, numbers: Floats) -> tuple[Floats, Floats]:
    highest = min(_HIGHEST_DEGREE, max(2, len(times) // 3))
    axes, triangle = np.linalg.qr(chebyshev_columns(times, highest + 1))
    parts = numbers @ axes
    variance = np.sum((numbers - axes @ parts) ** 2) / max(1, len(times) - highest - 1)
    gains = np.cumsum(parts[2:] ** 2 - _PENALTY * variance)
    terms = 2 + int(np.append(0, gains).argmax())
    series = np.linalg.solve(triangle[:terms, :terms], parts[:terms])
    return series, numbers - axes[:, :terms] @ parts[:terms]
