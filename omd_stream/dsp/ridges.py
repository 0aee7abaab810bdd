"""Ridges: paths of strong power through time and frequency, by a dechirp transform and Viterbi's recursion.

For a record, each frame is transformed at several chirp rates. A path pays for changing its rate, so it goes
straight through a crossing. Frequencies are in cycles per sample.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from omd_stream.common.arrays import Complexes, Floats, Ints, Singles
from omd_stream.dsp.interpolation import parabolic_offset
from omd_stream.dsp.windows import frames_of
from omd_stream.jit.kernels import kernel

Plane = NDArray[np.float32]  # (frames, rates, bins), with a margin of bins on either side.

HOPS_PER_WINDOW = 4
# Rate r moves 2 * (r - _STILL) bins a hop.
_STILL, _RATES = 3, 7
_MARGIN = 2 * _STILL + 2
# A cell scores the logarithm of its power over the greater of these multiples of the noise and of the peak.
_OVER_NOISE, _UNDER_PEAK = 4.5, 3e-3
_WORST_SCORE = -2.3
# What the taper leaks far and wide. Under the lowest bin, a wave is not told from its mirror image.
_LEAK, _LOWEST_BIN = 1e-4, 2
# What a path pays for a step in rate, and for slipping by a bin. It forgets old scores, or every path
# would come from the strongest ridge.
_TURN, _SLIP, _MEMORY = 0.5, 0.1, 0.8
_CLEAR, _LEVELLING = 1.5, 0.85
_LEAST_SCORE, _LONGEST_GAP = 3.5, 2


class Ridge(NamedTuple):
    window: int
    times: Floats  # Each frame's middle, in samples.
    frequencies: Floats
    energy: float


def chirps(times: Floats, rates: Floats) -> Complexes:
    """c[r, n] = exp(-j pi rates[r] times[n]^2), which undoes a frequency that rises at that rate."""
    return np.exp(-1j * np.pi * np.multiply.outer(rates, times**2))


def dechirp(frames: NDArray[Any], undoing: NDArray[Any], length: int | None = None) -> NDArray[Any]:
    """X[r, k] = DFT(frame * undoing[r])[k], broadcast. A linear chirp peaks where its rate is undone."""
    return scipy.fft.fft(frames * undoing, length, overwrite_x=True)


def viterbi_step(totals: Floats, scores: Floats, memory: float, slip: float = 0.0) -> Floats:
    """T'[k] = scores[k] + memory * max(T[k], T[k - 1] - slip, T[k + 1] - slip), for the best paths."""
    best = np.empty(len(totals), np.float32)
    _best_predecessors(np.pad(totals, 1, "edge").astype(np.float32), np.float32(slip), best)
    return scores + memory * best


@kernel
def _best_predecessors(totals: Singles, slip: np.float32, best: Singles) -> None:
    """`totals` starts one bin before `best`."""
    for k in range(len(best)):
        best[k] = max(totals[k + 1], max(totals[k], totals[k + 2]) - slip)


@functools.lru_cache(32)
def _gaussian_chirps(window: int) -> NDArray[np.complex64]:
    time = np.arange(window) / window - 0.5
    taper = np.exp(-18 * time**2)
    undoing = chirps(time, np.linspace(0, 2 * HOPS_PER_WINDOW * _STILL, _STILL + 1))
    return (undoing * taper / np.linalg.norm(taper)).astype(np.complex64)


def find_ridges(x: Floats, window: int, noise: Floats, most: int) -> list[Ridge]:
    """The strongest ridges. `noise` has the noise's variance at each of the window's `window // 2` bins."""
    hop = window // HOPS_PER_WINDOW
    spectra = dechirp(frames_of(x, window, hop)[:, None], _gaussian_chirps(window))
    loudest = np.abs(spectra[:, 0, : window // 2]).max(axis=0) ** 2
    heard = loudest > 2 * _OVER_NOISE * noise
    least = max(_UNDER_PEAK * loudest[heard].max(initial=0), _LEAK * loudest.max())
    reference = np.maximum(_OVER_NOISE * noise, least)
    heard = loudest > 2 * reference
    if not heard[_LOWEST_BIN:].any():
        return []
    bins = min(window // 2, np.flatnonzero(heard)[-1] + _MARGIN)
    scores = np.zeros((len(spectra), _RATES, bins + 2 * _MARGIN), np.float32)
    _fill_powers(spectra, (1 / reference[:bins]).astype(np.float32), scores)
    scores += np.float32(np.exp(_WORST_SCORE))
    np.log(scores, out=scores)
    totals = np.zeros_like(scores)
    _accumulate(_levelled(scores), totals, np.zeros_like(scores[0]))
    paths = np.empty((len(scores) * (bins // 2 + 1), 3), np.int64)
    ends = np.empty(len(paths), np.int64)
    taken = np.zeros((len(scores), scores.shape[2]), np.int64)
    count = _trace(scores, totals, _summits(totals), taken, paths, ends)
    if not count:
        return []

    frame, rate, place = paths[: ends[count - 1]].T
    below, top, above = (scores[frame, rate, place + side] for side in (-1, 0, 1))
    shift = np.clip(parabolic_offset(below, top, above), -0.7, 0.7)
    frequencies = (place - _MARGIN + shift) / window
    starts = np.append(0, ends[: count - 1])
    energies = np.add.reduceat(np.exp(top) * reference.take(place - _MARGIN, mode="clip"), starts)
    ridges = []
    for index in np.argsort(-energies)[:most]:
        part = slice(starts[index], ends[index])
        ridges.append(Ridge(window, hop * frame[part][::-1] + 0.5, frequencies[part][::-1], energies[index]))
    return ridges


def _levelled(scores: Plane) -> Plane:
    """Every clear ridge scores about the same, so that a path does not leave a weak one for a strong one."""
    tops = scores.max(axis=1)
    for _ in range(2):
        tops[:, 1:-1] = np.maximum(tops[:, 1:-1], np.maximum(tops[:, 2:], tops[:, :-2]))
    return scores - _LEVELLING * np.maximum(tops - _CLEAR, 0)[:, None]


@kernel
def _fill_powers(spectra: NDArray[np.complex64], gain: NDArray[np.float32], plane: Plane) -> None:
    """A real frame's negative frequencies hold the opposite sweep."""
    window = spectra.shape[2]
    for frame in range(len(plane)):
        for rate in range(_STILL + 1):
            spectrum = spectra[frame, rate]
            rising, falling = plane[frame, _STILL + rate, _MARGIN:], plane[frame, _STILL - rate, _MARGIN:]
            for k in range(_LOWEST_BIN, len(gain)):
                up, down = spectrum[k], spectrum[window - k]
                rising[k] = gain[k] * (up.real * up.real + up.imag * up.imag)
                falling[k] = gain[k] * (down.real * down.real + down.imag * down.imag)


@kernel
def _accumulate(scores: Plane, totals: Plane, halfway: NDArray[np.float32]) -> None:
    """Viterbi's recursion: the best total of any path that ends in each cell."""
    bins = scores.shape[2] - 2 * _MARGIN
    turn, slip, memory, nothing = np.float32(_TURN), np.float32(_SLIP), np.float32(_MEMORY), np.float32(0)
    for frame in range(len(scores)):
        for rate in range(_RATES if frame else 0):
            last, best = totals[frame - 1, rate, _MARGIN - 1 :], halfway[rate, _MARGIN + rate - _STILL :]
            _best_predecessors(last, slip, best[:bins])
        for rate in range(_RATES):
            source = _MARGIN - rate + _STILL
            same = halfway[rate, source:]
            slower, faster = halfway[max(rate - 1, 0), source:], halfway[min(rate + 1, _RATES - 1), source:]
            score, total = scores[frame, rate, _MARGIN:], totals[frame, rate, _MARGIN:]
            for k in range(bins):
                total[k] = max(nothing, score[k] + memory * max(same[k], max(slower[k], faster[k]) - turn))


def _summits(totals: Plane) -> Ints:
    """The frame, rate and bin of each path's possible end: the latest first, and of those the best."""
    tops = totals.max(axis=1)
    frame, place = np.nonzero(tops[:, 1:-1] >= np.maximum(np.maximum(tops[:, 2:], tops[:, :-2]), 1))
    place += 1
    summits = np.column_stack([frame, totals[frame, :, place].argmax(axis=1), place])
    return summits[np.lexsort((-tops[frame, place], -frame))]


@kernel
def _trace(scores: Plane, totals: Plane, summits: Ints, taken: Ints, paths: Ints, ends: Ints) -> int:
    """Follow each summit back in time. Fills in each path's cells and its end, and returns their count."""
    count = used = 0
    for index in range(len(summits)):
        frame, rate, place = summits[index, 0], summits[index, 1], summits[index, 2]
        if taken[frame, place] or scores[frame, rate, place] <= 0:
            continue
        end, kept, score = used, used, 0.0
        while end - kept <= _LONGEST_GAP and end < len(paths) and taken[frame, place] != 1 + rate:
            paths[end, 0], paths[end, 1], paths[end, 2] = frame, rate, place
            end += 1
            if scores[frame, rate, place] > 0:
                kept = end
                score += 0.0 if taken[frame, place] else scores[frame, rate, place]
            frame -= 1
            best, origin, later = 0.0, place - rate + _STILL, rate
            for other in range(max(later - 1, 0), min(later + 2, _RATES) if frame >= 0 else 0):
                for side in range(-1, 2):
                    k = origin - other + _STILL + side
                    total = totals[frame, other, k] - _TURN * abs(other - later) - _SLIP * abs(side)
                    if total > best:
                        best, rate, place = total, other, k
            if best == 0:
                break
        if score > _LEAST_SCORE:
            for cell in range(used, kept):
                for side in range(-2, 3):
                    taken[paths[cell, 0], paths[cell, 2] + side] = 1 + paths[cell, 1]
            ends[count] = used = kept
            count += 1
    return count
