"""Ridges: paths of strong power through a record's plane of time, frequency and rate of sweep.

Each frame is transformed at several rates of sweep. A path pays for changing its rate, so it goes straight
through a crossing. Frequencies are in cycles per sample.
"""

import functools
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from omd_stream.common.arrays import Floats, Ints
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


@functools.lru_cache(32)
def _sweeps(window: int) -> NDArray[np.complex64]:
    time = np.arange(window) / window - 0.5
    taper = np.exp(-18 * time**2)
    sweeps = np.exp(-2j * np.pi * HOPS_PER_WINDOW * np.outer(np.arange(_STILL + 1), time**2))
    return (sweeps * taper / np.linalg.norm(taper)).astype(np.complex64)


def frames_of(x: Floats, window: int, hop: int) -> NDArray[np.float32]:
    padded = np.zeros(len(x) + window + hop // 2, np.float32)
    padded[window // 2 :][: len(x)] = x
    return np.lib.stride_tricks.sliding_window_view(padded, window)[::hop]


def find_ridges(x: Floats, window: int, noise: Floats, most: int) -> list[Ridge]:
    """The strongest ridges. `noise` has the noise's variance at each of the window's `window // 2` bins."""
    hop = window // HOPS_PER_WINDOW
    spectra = scipy.fft.fft(frames_of(x, window, hop)[:, None] * _sweeps(window), overwrite_x=True)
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
    shift = np.clip((above - below) / np.maximum(2 * (2 * top - above - below), 1e-3), -0.7, 0.7)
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
            for k in range(bins):
                best[k] = max(last[k + 1], max(last[k], last[k + 2]) - slip)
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
