"""The modes of a long record, from the tracks that the streaming engine follows through it."""

from collections.abc import Iterator

import numpy as np

from omd_stream.common.arrays import Floats
from omd_stream.dsp.window_choice import choose_window
from omd_stream.record.curves import middles, smooth_trend
from omd_stream.record.partials import Chain, Partial, linked, without
from omd_stream.record.parts import Progress, Tracked
from omd_stream.record.spectra import Floor
from omd_stream.stream.engine import Engine

_LEAST_WINDOW, _HOPS_PER_WINDOW, _MOST_AT_ONCE, _BLOCK = 256, 8, 48, 2**16
# A window sees a wave late and loses it early, by about this many hops.
_UNSEEN_HOPS = 4
# A track that moves this many bins in a hop has gone over to another wave.
_LEAP = 8
_LEAST_HOPS = 4
# In the window's bins. All partials take a narrow band before any takes a wider one, so the nearest wins.
_HALF_BANDS = (1, 2.5, 6, 16)
# One with less than this share of the mean power keeps the narrowest.
_FAINT = 1e-3
# What lasts for less than this share of the window is a click, which the engine saw spread over all of it.
_BRIEFEST = 0.6


def track(x: Floats, progress: Progress) -> Tracked:
    """`x` has a variance of about 1, once its straight line is taken out."""
    n = len(x)
    # Half of the engine's best: the projection restores the finer resolution, but not a track that was lost.
    # The rate given only sets the longest choice, to an eighth of the record and at most 16384.
    window = max(_LEAST_WINDOW, choose_window(x, min(n // 2, 2**16)) // 2)
    trend = smooth_trend(x, n / window)
    residual, floor = (x - trend)[None], Floor(x - trend)
    partials = list(_partials(residual[0], window, progress))
    noises = [floor.along(each.frequency_at(each.start + each.length * middles(16))) for each in partials]
    for step, bins in enumerate(_HALF_BANDS):
        for index, (partial, noise) in enumerate(zip(partials, noises, strict=True)):
            if not step or partial.energy > _FAINT * partial.length:
                partial.absorb(residual, np.array([noise]), bins / window)
            progress("projecting", (step + index / len(partials)) / len(_HALF_BANDS))
        if not step:
            runs = linked([[partial] for partial in partials if partial.energy])
    runs = [kept for run in runs if (kept := [each for each in run if each.duration > _BRIEFEST * window])]
    size = sum(4 * partial.length / window for run in runs for partial in run)
    chains = [Chain(run, n) for run in runs]
    return Tracked(chains, trend, without((x - trend)[None], chains)[0], size)


def _partials(x: Floats, window: int, progress: Progress) -> Iterator[Partial]:
    """An empty one for each unbroken run of an id, the strongest first."""
    hop = window // _HOPS_PER_WINDOW
    hops, ids, frequency, amplitude = _readings(x, window, hop, progress)
    order = np.lexsort((hops, ids))
    leaps = np.abs(np.diff(frequency[order])) * window > _LEAP
    runs = np.split(
        order, np.flatnonzero((np.diff(ids[order]) != 0) | (np.diff(hops[order]) != 1) | leaps) + 1
    )
    for run in sorted(runs, key=lambda run: -amplitude[run] @ amplitude[run]):
        if len(run) >= _LEAST_HOPS:
            start = max(0, int(hops[run[0]] - _UNSEEN_HOPS) * hop)
            stop = min(len(x), int(hops[run[-1]] + 1 + _UNSEEN_HOPS) * hop)
            times = start + (stop - start) * middles(len(run) + 2 * _UNSEEN_HOPS)
            steps = np.interp(times, (hops[run] + 0.5) * hop, frequency[run])
            phase = np.append(0, np.cumsum(steps)) * (2 * np.pi * (stop - start) / len(steps))
            yield Partial(start, stop, phase, np.zeros((1, 4), complex), _HALF_BANDS[0] / window)


def _readings(x: Floats, window: int, hop: int, progress: Progress) -> list[Floats]:
    """The hop, id, frequency and amplitude of each mode that the engine reports."""
    engine, rows = Engine(1, window, hop, max_modes=_MOST_AT_ONCE, memory=0), []
    for start in range(0, len(x) + _BLOCK, _BLOCK):
        progress("tracking", min(1, start / len(x)))
        got = engine.measure(x[start : start + _BLOCK]) if start < len(x) else engine.measure_flush()
        found = np.nonzero(got.id >= 0)
        rows.append((got.start[found[0]] // hop, got.id[found], got.frequency[found], got.amplitude[found]))
    return [np.concatenate(column) for column in zip(*rows, strict=True)]
