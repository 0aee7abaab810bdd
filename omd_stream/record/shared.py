"""One set of modes for all the channels of a record.

The modes are found once, in a weighted sum of the channels. Every channel is then projected along their
phases: first with one complex gain for each partial, which is all that one source seen by many sensors needs,
and then with whatever else of its own stands out of its noise there.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.fft

from omd_stream.common.arrays import Complexes, Floats
from omd_stream.dsp.amfm import PENALTY
from omd_stream.dsp.basis import nested_basis
from omd_stream.dsp.demodulation import demodulate, phasors
from omd_stream.dsp.noise_floor import quantile_floor, quantile_level
from omd_stream.dsp.windows import unit_hann
from omd_stream.record.adequacy import LONGEST_SHORT, Banded
from omd_stream.record.curves import knots_of, middles, sampled
from omd_stream.record.families import with_sidebands
from omd_stream.record.finding import find
from omd_stream.record.partials import CELLS_PER_CYCLE, Chain, Partial, resampled, without
from omd_stream.record.parts import Part, Progress, Split
from omd_stream.record.resonances import resonances
from omd_stream.record.spectra import LEAST_NOISE
from omd_stream.record.transients import find_transients

# No channel counts as cleaner than this share of its variance, or one would outweigh all the others.
_LEAST_NOISE = 1e-3
# A residual with this share of that noise holds only the faults of the fit.
_EMPTY = 0.1
# The weights are those for the cells that hold this many times the noise, of at most this many frames.
_LOUD, _MOST_FRAMES, _WEIGHING_ROUNDS = 2.0, 64, 8
_MOST_SEARCHES, _SWEEPS, _TREND_ORDER = 4, 3, 24
# Shares of a partial's band, which each channel's own envelope may take in turn.
_WIDENING = (0.25, 1.0)


def find_shared(rows: Floats, progress: Progress) -> tuple[list[Part], list[Split]]:
    """The modes that the rows share, and each row's split into them. The noise in each is about 1."""
    clicks, steps = np.zeros((2, *rows.shape))
    banded = Banded(weighted_sum(rows))
    if banded.may_hold_transients():
        for index, row in enumerate(rows):
            if transients := find_transients(row):
                clicks[index], steps[index] = (
                    transients.clicks,
                    np.cumsum(transients.confirmed_by(row).heights),
                )
        rows = rows - clicks - steps

    if rows.shape[1] > LONGEST_SHORT and not banded.is_adequate and (splits := resonances(rows)):
        across = zip(*(split.parts for split in splits), strict=True)
        common = [max(parts, key=lambda part: part.energy) for parts in across]
    else:
        common, splits = _along_phases(rows, progress)
    whole = zip(splits, steps, clicks, strict=True)
    return common, [Split(parts, trend + step, rest + click) for (parts, trend, rest), step, click in whole]


def _along_phases(x: Floats, progress: Progress) -> tuple[list[Part], list[Split]]:
    found: list[tuple[Part, Chain]] = []
    residual, trend = x.copy(), np.zeros(x.shape)
    # A later search sees what the earlier sums have cancelled.
    for search in range(min(_MOST_SEARCHES, len(x))):
        known = [part for part, _ in found]
        whole = weighted_sum(residual)
        if search and whole.var() < _EMPTY:
            break
        parts = with_sidebands(find(whole, progress).parts, len(whole))
        fresh = [part for part in parts if part.energy > PENALTY and not _is_known(part, known)]
        if fresh or not search:
            found += zip(fresh, _projected(fresh, residual, trend, progress), strict=True)
        if not fresh:
            break

    found.sort(key=lambda pair: pair[0].frequency)
    splits = []
    for index, rest in enumerate(without(x - trend, [chain for _, chain in found])):
        own = [(part, chain.channel(index, 1)) for part, chain in found]
        parts = [Part(chain, part.band, part.frequency, chain.amplitude, chain.energy) for part, chain in own]
        splits.append(Split(parts, trend[index], rest))
    return [part for part, _ in found], splits


def _window(count: int) -> int:
    return min(count, 4096, max(64, 1 << (count // 8).bit_length()))


def in_units_of_noise(x: Floats) -> tuple[Floats, Floats]:
    """Each row over the deviation of its noise, which makes all channels alike; and those deviations."""
    spreads = x.std(axis=1)
    scales = np.maximum(spreads, 1e-9 * np.abs(x).max(axis=1)) + (spreads == 0)
    powers = np.abs(_spectra(x / scales[:, None])) ** 2
    units = scales * np.sqrt(quantile_level(powers.reshape(len(x), -1), 0.3) + _LEAST_NOISE)
    return x / units[:, None], units


def _spectra(x: Floats) -> Complexes:
    """The STFT of each row, shape (rows, frames, bins). In its squares white noise has its variance."""
    window = _window(x.shape[1])
    hop = max(window // 2, x.shape[1] // _MOST_FRAMES)
    frames = np.lib.stride_tricks.sliding_window_view(x, window, axis=1)[:, ::hop]
    spectra: Complexes = scipy.fft.rfft((frames - frames.mean(axis=2, keepdims=True)) * unit_hann(window))
    return spectra


def weighted_sum(x: Floats) -> Floats:
    """The sum of the rows that maximises the mean of log(1 + SNR) over the loud cells of their STFT.

    The top eigenvector would maximise the mean SNR, and could cancel a weak mode to do so. Each round weighs
    the cells by how badly the last one served them.
    """
    cells = _spectra(x).reshape(len(x), -1)
    powers = np.mean(np.abs(cells) ** 2, axis=0)
    cells = cells[:, powers >= min(np.quantile(powers, 0.99), max(_LOUD, 1e-3 * powers.max()))]
    totals = np.sum(np.abs(cells) ** 2, axis=0) + 1e-30
    weights = np.linalg.eigh((cells / totals @ cells.conj().T).real)[1][:, -1]
    for _ in range(_WEIGHING_ROUNDS):
        served = weights @ cells
        pull = (cells @ (served.conj() / (np.abs(served) ** 2 + 0.01 * totals + 1))).real
        weights = weights + pull / (np.linalg.norm(pull) or 1)
        weights /= np.linalg.norm(weights)
    return np.asarray(weights @ x)


def _is_known(part: Part, known: Sequence[Part]) -> bool:
    """Whether it is only what the projection along a stronger mode has left."""
    return any(
        other.band[0] <= part.frequency <= other.band[1] and part.energy < 0.05 * other.energy
        for other in known
    )


def _partials_of(part: Part, count: int) -> Sequence[Partial]:
    """A band becomes one partial, along its mean frequency."""
    if isinstance(part.shape, Chain):
        return part.shape.partials
    half_band = max(part.frequency - part.band[0], part.band[1] - part.frequency) + 2 / count
    phase = np.linspace(0, 2 * np.pi * part.frequency * count, 4)
    wave = (part.samples() + 1j * part.shape.quadrature()) * phasors(-sampled(phase, count))
    cells = min(count, max(64, round(2 * CELLS_PER_CYCLE * half_band * count)))
    return [Partial(0, count, phase, resampled(wave[None], cells), half_band)]


def _projected(parts: Sequence[Part], residual: Floats, trend: Floats, progress: Progress) -> list[Chain]:
    """Each part in all channels. It is taken out of `residual`, and so is what is added to `trend`."""
    channels, count = residual.shape
    sources = [_partials_of(part, count) for part in parts]
    gains = {partial: np.zeros((channels, 1), complex) for partials in sources for partial in partials}
    slowest = min((part.frequency * count for part in parts), default=count)
    for sweep in range(_SWEEPS):  # Gauss and Seidel's method, as the modes are nearly orthogonal.
        progress("sharing", sweep / (_SWEEPS + len(_WIDENING)))
        residual += trend
        trend[:] = _trends(residual, int(min(max(slowest, 2), _TREND_ORDER, count // 4)))
        residual -= trend
        for partial, gain in gains.items():
            wave = partial.analytic()[0]
            pair = np.array([wave.real, -wave.imag])
            change = residual[:, partial.span] @ pair.T @ np.linalg.pinv(pair @ pair.T, 1e-3, True)
            residual[:, partial.span] -= change @ pair
            gain += change @ [[1], [1j]]

    own = {partial: replace(partial, envelope=gain * partial.envelope) for partial, gain in gains.items()}
    powers = np.mean(np.abs(_spectra(residual)) ** 2, axis=1)
    floors = np.maximum(quantile_floor(powers, max(4, powers.shape[1] // 8)) * np.log(2), LEAST_NOISE)
    for step, share in enumerate(_WIDENING, _SWEEPS):
        progress("sharing", step / (_SWEEPS + len(_WIDENING)))
        for source, partial in own.items():
            bins = source.frequency_at(source.start + source.length * middles(16)) * 2 * (floors.shape[1] - 1)
            partial.absorb(residual, floors[:, bins.astype(int)].mean(axis=1), share * source.half_band)
    return [Chain([own[partial] for partial in partials], count) for partials in sources]


def _trends(x: Floats, most: int) -> Floats:
    """Each row's slow curve, of the order that costs least. The orders beyond `most` tell the noise."""
    count = x.shape[1]
    cells = min(count, 64 * _TREND_ORDER)
    means = np.array([demodulate(row, np.zeros(count), cells).real for row in x]) if cells < count else x
    basis = nested_basis(cells, min(cells // 2, most + _TREND_ORDER))
    values = np.linalg.solve(basis @ basis.T, basis @ means.T).T
    noise = np.median(values[:, most:] ** 2, axis=1, keepdims=True) / 0.455
    orders = 1 + np.cumsum(values[:, :most] ** 2 - PENALTY * noise, axis=1).argmax(axis=1)
    return np.array(
        [sampled(knots_of(row[:order]), count) for row, order in zip(values, orders, strict=True)]
    )
