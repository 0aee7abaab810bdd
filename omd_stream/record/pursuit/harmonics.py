"""Harmonics in the pursuit: one track's phase tells where the others lie, and a family is fitted as one."""

from collections.abc import Sequence

import numpy as np

from omd_stream.common.arrays import Floats
from omd_stream.dsp.amfm import PENALTY
from omd_stream.dsp.demodulation import demodulate, phasors
from omd_stream.record.curves import between_cells, middles, rows_at
from omd_stream.record.pursuit.model import Model
from omd_stream.record.pursuit.track import Projection, Track, confidence

_RATIOS = (1 / 4, 1 / 3, 1 / 2, 2 / 3, 1, 3 / 2, 2, 3, 4, 5)
# A harmonic has this share of its energy apart from the others.
_APART = 0.2
# Two tracks keep in step if their phases agree this well, where 1 is perfectly.
_IN_STEP = 0.85
# What a coefficient of a family must explain, in units of the noise; and what one that it saves is worth.
_PRICE, _SAVED = 3.0, 2 * PENALTY


def harmonics(x: Floats, leaders: Sequence[Track], least: float, unsteady: float) -> dict[Track, Track]:
    """The copies of some tracks, at simple ratios of their phases, that `x` holds; and whose each one is.

    They are picked by orthogonal least squares, and each must explain `least`, with a gain that varies
    by less than the share `unsteady`. A ratio of 1 competes too, and gives the leader itself.
    """
    options = [
        (each, ratio) for each in leaders for ratio in _RATIOS if ratio * each.frequencies(16).max() < 0.5
    ]
    atoms = np.zeros((len(options), len(x)), complex)
    for atom, (leader, ratio) in zip(atoms, options, strict=True):
        atom[leader.span] = leader.amplitudes() * phasors(ratio * leader.phases())
    gram, overlaps, chosen = atoms.conj() @ atoms.T, 2 * atoms.conj() @ x, []
    # A copy is far cheaper to describe than a leader that wavers.
    costs = [least * (1 + (ratio == 1) * len(leader.phase) / 2) for leader, ratio in options]
    free, left, sizes = gram.copy(), overlaps.copy(), gram.diagonal().real
    while (
        gains := np.abs(left) ** 2 / (2 * np.maximum(free.diagonal().real, _APART * sizes)) - costs
    ).max() > 0:
        best = int(gains.argmax())
        column = free[:, best] / free[best, best]
        free, left = free - np.outer(column, free[best]), left - column * left[best]
        chosen.append(best)

    factors, found = np.linalg.solve(gram[np.ix_(chosen, chosen)], overlaps[chosen]), {}
    rest = x - (factors @ atoms[chosen]).real
    for index, factor in zip(chosen, factors, strict=True):
        (leader, ratio), wave = options[index], factor * atoms[index]
        # One that only runs beside another wave for a while has another gain in each part of its span.
        parts = np.array_split(
            np.array([2 * rest * wave.conj(), np.abs(wave) ** 2])[:, leader.span], 4, axis=1
        )
        misses, energies = np.array([part.sum(axis=1) for part in parts]).T
        if np.sum(np.abs(misses) ** 2 / (energies.real + 1e-30)) < unsteady * energies.real.sum():
            phase = ratio * leader.phase
            phase[0] += np.angle(factor)
            curves = abs(factor) * leader.envelope, phase
            found[Track(leader.block, leader.start, leader.stop, *curves, leader.locked or ratio != 1)] = (
                leader
            )
    return found


def fit_families(model: Model) -> None:
    """Give each family of harmonics one phase, and one envelope too if that fits."""
    waves = sorted(model.tracks[1:], key=lambda track: -track.energy)
    while waves:
        leader = waves.pop(0)
        ratios = {leader: 1.0} | {track: ratio for track in waves if (ratio := harmonic_ratio(track, leader))}
        if len(ratios) > 1:
            waves = [track for track in waves if track not in ratios]
            old = list(ratios)
            best = min(old, *_as_one(ratios, model), key=lambda new: _price(model, old, new))
            model.replace(old, best)


def harmonic_ratio(track: Track, leader: Track) -> float | None:
    if min(track.stop, leader.stop) - max(track.start, leader.start) < 0.8 * max(track.length, leader.length):
        return None
    times = max(track.start, leader.start) + min(track.length, leader.length) * middles(64)
    (level, own), (_, leading) = track.curves_at(times), leader.curves_at(times)
    ratio = min(_RATIOS, key=lambda ratio: abs(np.ptp(own) / np.ptp(leading) - ratio))
    return (
        ratio if ratio != 1 and abs(level @ phasors(own - ratio * leading)) > _IN_STEP * level.sum() else None
    )


def _as_one(ratios: dict[Track, float], model: Model) -> list[list[Track]]:
    """The family on its leader's span after a Gauss-Newton step: with one phase, and one envelope too."""
    tracks, multiples = list(ratios), np.array(list(ratios.values()))[:, None]
    leader = tracks[0]
    most = min(
        max(track.order for track in tracks) * 3 // 2 + 4, max(track.highest_order for track in tracks)
    )
    places = middles(min(leader.length, 4 * most + 32))
    times, rows = leader.start + leader.length * places, rows_at(places, min(most, len(places) // 2))
    levels, phases = np.array([track.curves_at(times) for track in tracks]).transpose(1, 0, 2)
    rest = model.residual[leader.span]
    left = np.array(
        [2 * demodulate(rest, between_cells(row.copy(), len(rest)), len(times)) for row in phases]
    )
    phases, levels = phases + left.imag * levels / confidence(levels), levels + left.real
    trust = np.array(
        [
            (times > each.start) * (times < each.stop) / model.floor.at(each.frequency_at(times))
            for each in tracks
        ]
    )
    trust = trust * (leader.length / len(times) / 2) + 1e-30

    def curve(weights: Floats, values: Floats, least: int) -> Floats:
        fit = Projection(rows, weights, values)
        return fit.coefficients(
            least + int(np.append(0, np.cumsum(fit.parts[least:] ** 2 - _PRICE)).argmax())
        )

    weights = trust * (levels * multiples) ** 2
    apart = phases - multiples * phases[0]
    offsets = np.average(apart, 1, 1 / (1 / weights + multiples**2 / weights[0]))[:, None]
    phase = curve(weights.sum(axis=0), np.average((phases - offsets) / multiples, 0, weights), 2)
    own_phases = multiples * phase + offsets * (np.arange(len(phase)) == 0)
    gains = (trust * levels @ levels[0] / (trust @ levels[0] ** 2))[:, None]
    shape = curve((trust * gains**2).sum(axis=0), np.average(levels / gains, 0, trust * gains**2), 1)

    own, alike = (
        [
            Track(leader.block, leader.start, leader.stop, envelope, own_phases[index], index > 0)
            for index, envelope in enumerate(envelopes)
        ]
        for envelopes in ([curve(*pair, 1) for pair in zip(trust, levels, strict=True)], gains * shape)
    )
    for track in alike[1:]:
        track.size -= len(shape) - 1
    return [own, alike]


def _price(model: Model, old: Sequence[Track], new: Sequence[Track]) -> float:
    residual = model.residual.copy()
    for sign, tracks in ((1, old), (-1, new)):
        for track in tracks:
            residual[track.span] += sign * track.wave
    return model.floor.misfit(residual) + _SAVED * sum(
        track.size + (new is old and track.locked) * len(track.phase) for track in new
    )
