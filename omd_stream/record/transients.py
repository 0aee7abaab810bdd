"""Clicks and steps, which are no modes and would spoil those that they fall on.

They are found as additive outliers and level shifts are in a time series: an autoregressive (AR) model
whitens the record, and each kind then has a known response, which is fitted by least squares. The model is of
the differences from sample to sample, where a step is one impulse and a click is two.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.ndimage

from omd_stream.common.arrays import Flags, Floats, Ints
from omd_stream.dsp.windows import hann
from omd_stream.record.curves import smooth_trend

_ORDER, _ROUNDS, _LEAST_SAMPLES, _LONGEST_PIECE = 64, 4, 128, 2**20
# The model takes the noise to have this share of the variance or more. A sharper one takes onsets for steps.
_LEAST_NOISE = 3e-3
# In deviations. Noise gets there once in ten million samples.
_THRESHOLD = 5.3
# A transient reaches this far from its middle, and is at most this many clicks and steps of one sample.
_REACH, _MOST_ATOMS = 8, 10
# It must explain this share of what is amiss around it, which a wave's onset does not.
_EXPLAINED = 0.75
# Its highest sample alone explains this share, which none does in a burst of noise.
_ALONE = 0.1
_NOISE_BLOCK, _LEVEL_SPAN = 256, 512
# In the record's deviations, the least step and the least click that are worth a fit.
_SMALLEST = np.array([[0.2], [0.5]])


class Transients(NamedTuple):
    clicks: Floats
    heights: Floats  # Of each step at its first sample, and 0 elsewhere.

    def confirmed_by(self, slow: Floats) -> "Transients":
        """Without the steps that are not in `slow`, the record less its modes; itself if all of them are.

        The abrupt onset of a slow wave looks like a step close by, but leaves the level as it was.
        """
        places, heights, level = np.flatnonzero(self.heights), self.heights.copy(), slow - self.clicks
        edges, reach = [0, *places, len(slow)], len(slow) // 8
        for before, place, after in zip(edges, places, edges[2:], strict=False):
            times = np.arange(max(before, place - reach), min(after, place + reach)) - place
            columns = np.array([times >= 0, np.ones(len(times)), times / reach]).T
            if (
                min(-times[0], times[-1]) > _REACH
                and np.linalg.lstsq(columns, level[place + times], rcond=None)[0][0] / heights[place] < 0.4
            ):
                heights[place] = 0
        return self if np.array_equal(heights, self.heights) else Transients(self.clicks, heights)


def find_transients(x: Floats) -> Transients | None:
    """A long record is taken in pieces, since the search needs some twenty copies of what it looks at."""
    pieces = np.array_split(x, -(-len(x) // _LONGEST_PIECE))
    found = [_transients_in(piece) for piece in pieces]
    if not any(found):
        return None
    both = [own or np.zeros((2, len(piece))) for own, piece in zip(found, pieces, strict=True)]
    return Transients(*np.concatenate(both, axis=1))


def _transients_in(x: Floats) -> Transients | None:
    """Each round makes its model from what the last one left."""
    n, changes = len(x), np.diff(x, prepend=x[0])
    if n < _LEAST_SAMPLES or not changes.any():
        return None
    clicks, heights = np.zeros((2, n))
    for _ in range(_ROUNDS):
        cleaned, before = x - clicks - np.cumsum(heights), np.flatnonzero(clicks + heights)
        least = _LEAST_NOISE * float(np.var(cleaned - smooth_trend(cleaned, 1))) + 1e-12 * float(x.var())
        innovations = _Innovations(changes, cleaned, _whitening(cleaned, min(_ORDER, n // 8), least), least)
        clicks, heights = innovations.transients()
        if np.array_equal(before, np.flatnonzero(clicks + heights)):
            break
    if _are_a_wave(x, heights):
        heights[:] = 0
    return Transients(clicks, heights) if clicks.any() or heights.any() else None


def _whitening(x: Floats, order: int, noise: float) -> Floats:
    """The prediction-error filter of the differences, by Yule and Walker's equations."""
    taper = np.sqrt(hann(len(x)))
    tapered = np.diff(x, prepend=x[0]) * taper / np.linalg.norm(taper)
    length = scipy.fft.next_fast_len(len(x) + order, real=True)
    correlation = scipy.fft.irfft(np.abs(scipy.fft.rfft(tapered, length)) ** 2, length)[: order + 1]
    correlation[:2] += 2 * noise, -noise
    return np.append(1, -scipy.linalg.solve_toeplitz(correlation[:-1], correlation[1:]))


class _Innovations:
    """The errors of prediction, forward and backward, so that both ends of the record are seen."""

    def __init__(self, changes: Floats, cleaned: Floats, weights: Floats, least: float) -> None:
        self._weights, self._order, self._count = weights, len(weights) - 1, len(changes)
        self._smallest = np.sqrt(least / _LEAST_NOISE) * _SMALLEST
        # The model is too short to tell a step from the pulses of a low voice, which leave the level alone.
        self._shifts = _shifts_of_level(np.cumsum(changes))
        # Column t is of the differences from t + 1 to t + 1 + order.
        self._errors = np.array(
            [np.convolve(changes[1:], taps, "valid") for taps in (weights, weights[::-1])]
        )
        size = min(_NOISE_BLOCK, self._errors.shape[1])
        plain = np.convolve(np.diff(cleaned), weights, "valid")
        blocks = np.abs(plain[: len(plain) // size * size]).reshape(-1, size)
        levels = np.pad(np.median(blocks, axis=1) / 0.6745, 1, "edge") ** 2
        levels = np.maximum(np.maximum(levels[:-2], levels[2:]), np.maximum(levels[1:-1], least))
        self._noise = levels[np.arange(len(changes)) * len(levels) // len(changes)]

    def transients(self) -> tuple[Floats, Floats]:
        """The clicks, and at each step its height."""
        seen = np.zeros(self._count, bool)
        events: list[tuple[Ints, Floats]] = []
        # A high one hides its neighbours, and is fitted better once they are out of the way.
        for _ in range(2 * _ROUNDS):
            suspects = self._suspects(seen)
            if not len(suspects):
                break
            for place in suspects.tolist():
                near = np.arange(max(1, place - _REACH), min(self._count, place + _REACH + 1))
                seen[near] = True
                events.append((near, np.zeros(2 * len(near))))
            events = [
                (
                    near,
                    self._fit(near, values, 0) if abs(near[0] - suspects).min() < 2 * self._order else values,
                )
                for near, values in events
            ]

        clicks, heights = np.zeros((2, self._count))
        for near, values in events:
            click, steps = (self._fit(near, values, _EXPLAINED) if values.any() else values).reshape(2, -1)
            if abs(steps.sum()) < 0.5 * np.abs(steps).max():  # Steps that undo each other are a click.
                click, steps = click + np.cumsum(steps) * (near < near[steps != 0][-1]), 0 * steps
            clicks[near] += click
            heights[near] += steps
        return clicks, heights

    def _suspects(self, seen: Flags) -> Ints:
        """The new peaks of the matched filters for a step and a click, the highest first."""
        taps = self._weights
        steps = (
            np.append(0, np.convolve(self._errors[0], taps[::-1]) + np.convolve(self._errors[1], taps)) / 2
        )
        matched, norms = (
            np.array([steps, np.diff(steps, append=0)]),
            np.array([[taps @ taps], [np.sum(np.diff(taps, prepend=0) ** 2)]]),
        )
        if self._count > 16 * _LEVEL_SPAN:
            matched[0, np.abs(self._shifts - steps / norms[0]) > 0.5 * np.abs(steps / norms[0])] = 0
        gains = (matched**2 / norms * (np.abs(matched) > self._smallest * norms)).max(axis=0)
        scores = gains / self._noise * ~seen
        highest = scipy.ndimage.maximum_filter1d(scores, self._order + 1)
        around = scipy.ndimage.uniform_filter1d(self._errors[0] ** 2, self._order) * self._order
        around = np.pad(around, (self._order // 2 + 1, (self._order + 1) // 2), "edge")
        places = np.flatnonzero((scores == highest) & (scores > _THRESHOLD**2) & (gains > _ALONE * around))
        return places[np.argsort(-scores[places])]

    def _fit(self, near: Ints, former: Floats, least_share: float) -> Floats:
        """The clicks and then the steps at these samples, by orthogonal least squares.

        They are taken out of the errors in place of `former`, if they explain that share of what is amiss.
        """
        order, noise = self._order, 2 * float(self._noise[near].max())  # Both directions count.
        times = np.arange(max(0, near[0] - 1 - order), min(self._errors.shape[1], near[-1] + 1))
        lags = (np.append(near, near[-1] + 1)[:, None] - times).clip(0, order + 2)
        padded = np.pad(self._weights, 1)
        steps = np.hstack([padded[::-1][lags], padded[lags]])
        atoms = np.vstack([steps[:-1] - steps[1:], steps[:-1]])
        errors = self._errors[:, times].ravel() + former @ atoms
        left, free, chosen = errors, atoms, []
        for _ in range(_MOST_ATOMS):
            sizes = np.einsum("ij,ij->i", free, free) + 1e-9
            gains = (free @ left) ** 2 / sizes
            if gains[best := int(gains.argmax())] < _THRESHOLD**2 * noise:
                break
            unit = free[best] / np.sqrt(sizes[best])
            left, free = left - (unit @ left) * unit, free - np.outer(free @ unit, unit)
            chosen.append(best)
        values, amiss = np.zeros(len(atoms)), errors @ errors - 1.5 * noise * len(times)
        if chosen and errors @ errors - left @ left > least_share * amiss:
            values[chosen] = np.linalg.lstsq(atoms[chosen].T, errors, rcond=None)[0]
        self._errors[:, times] = (errors - values @ atoms).reshape(2, -1)
        return values


def _shifts_of_level(x: Floats) -> Floats:
    """The mean after each sample less that before it, under triangular weights."""
    means = scipy.ndimage.uniform_filter1d(scipy.ndimage.uniform_filter1d(x, _LEVEL_SPAN), _LEVEL_SPAN)
    means = np.pad(means, _LEVEL_SPAN, "edge")
    return np.asarray(means[2 * _LEVEL_SPAN :] - means[: -2 * _LEVEL_SPAN])


def _are_a_wave(x: Floats, heights: Floats) -> bool:
    """Whether the steps are the edges of a square wave or a sawtooth: regular, and leading nowhere."""
    places = np.flatnonzero(heights)
    if len(places) < 8:
        return False
    periods, sizes = places[2:] - places[:-2], np.abs(heights[places])
    regular = all(np.median(np.abs(np.diff(np.log(values)))) < 0.1 for values in (periods, sizes))
    return regular and bool(np.ptp(x) < sizes.sum() / 2)
