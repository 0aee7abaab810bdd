"""How a model grows: by new tracks in its residual, or by higher orders for the tracks that it has."""

from collections.abc import Iterator, Sequence

import numpy as np

from omd_stream.common.arrays import Floats
from omd_stream.dsp.amfm import PENALTY
from omd_stream.dsp.demodulation import demodulate
from omd_stream.record.curves import (
    middles,
    rows_at,
)
from omd_stream.record.pursuit.candidates import (
    CELLS_PER_WINDOW,
    HANDICAP,
    Candidate,
    Proposal,
    best_track,
    demodulate_along,
    multiples,
    ridges,
    strongest_tones,
)
from omd_stream.record.pursuit.track import (
    LEAST_CYCLES,
    LEAST_LENGTH,
    SLICES,
    Projection,
    Track,
    confidence,
    meetings,
)
from omd_stream.record.spectra import Floor, level_of

# A track must explain this many times the noise's variance, beyond the penalty of its coefficients,
# and this share of the block's energy.
LEAST_GAIN, _LEAST_SHARE = 18.0, 1e-4
_WINDING, _COMB = 8.0, 0.3
# What has less than this share of the best merit waits for a later round.
_LATER = 0.01
_MOST_TONES, _MOST_WINDOWS = 16, 48
# A track ends where its envelope stays under this share of its peak.
_FAINT = 0.15
_REACH = 24
# A stranger feeds envelope and phase alike. A track's own modulation feeds one this many times as much.
_PURITY = 3.0


def propose(
    residual: Floats, floor: Floor, windows: Sequence[int], tracks: Sequence[Track]
) -> list[Proposal]:
    """The proposals that meet no better one, the best first. `tracks` have been found already."""
    found = [candidate for window in windows for candidate in ridges(residual, floor, window)]
    found += multiples(residual, floor, tracks)
    ranking = _Ranking(len(residual))
    for proposal in _tones(residual, floor):
        ranking.add(proposal)
    for candidate in sorted(found, key=lambda candidate: -_merit_bound(candidate)):
        if candidate.energy > _LEAST_SHARE * len(residual) and ranking.has_room_for(candidate):
            for proposal in _along(candidate, residual, floor):
                ranking.add(proposal)
    return ranking.winners()


def least_gain(track: Track) -> float:
    """In units of the noise's variance. A path that winds has had many chances to meet noise."""
    return LEAST_GAIN + _WINDING * (len(track.phase) - 2)


def _merit_bound(candidate: Candidate) -> float:
    """The greatest merit that a candidate is likely to have."""
    return 1.2 * candidate.energy / (HANDICAP + 5 + len(candidate.frequencies) / 32)


class _Ranking:
    """The proposals so far. Fitting a candidate is slow, so one that would lose to any is skipped."""

    def __init__(self, block: int) -> None:
        self._block = block
        self._proposals: list[Proposal] = []
        self._merits, self._supports = np.zeros(0), np.zeros((0, 2, SLICES))

    def add(self, proposal: Proposal) -> None:
        if proposal.gain > _LEAST_SHARE * self._block:
            self._proposals.append(proposal)
            self._merits = np.append(self._merits, proposal.merit)
            self._supports = np.append(self._supports, [proposal.track.support], axis=0)

    def has_room_for(self, candidate: Candidate) -> bool:
        bound = _merit_bound(candidate)
        if bound < _LATER * self._merits.max(initial=0):
            return False
        times = candidate.start + (candidate.stop - candidate.start) * middles(len(candidate.frequencies))
        better = self._supports[self._merits > bound][..., (times * (SLICES / self._block)).astype(int)]
        blur = 1 / candidate.window if candidate.window else 0.0
        return not (
            (better[:, 0] < candidate.frequencies + blur) & (better[:, 1] > candidate.frequencies - blur)
        ).any()

    def winners(self) -> list[Proposal]:
        ranked = sorted(self._proposals, key=lambda proposal: -proposal.merit)
        if not ranked:
            return []
        beaten = np.tril(meetings([proposal.track for proposal in ranked]), -1).sum(axis=1)
        least = _LATER * ranked[0].merit
        return [p for p, lost in zip(ranked, beaten, strict=True) if not lost and p.merit > least]


def _tones(residual: Floats, floor: Floor) -> Iterator[Proposal]:
    for tone in strongest_tones(residual, 0, len(residual), _MOST_TONES):
        noise = float(floor.at(tone.cycles / tone.length))
        gain = tone.energy - PENALTY * noise * tone.size
        if gain > LEAST_GAIN * noise:
            yield Proposal(tone, gain)


def _along(candidate: Candidate, residual: Floats, floor: Floor) -> Iterator[Proposal]:
    noises, cells = floor.at(candidate.frequencies), len(candidate.frequencies)
    if candidate.energy < LEAST_GAIN * noises.min():
        return
    whole = demodulate_along(residual, candidate.start, candidate.stop, candidate.frequencies)
    for first, end in _stretches(np.abs(whole.smooth)):
        first = 0 if candidate.start == 0 and first < CELLS_PER_WINDOW // 2 else first
        end = cells if candidate.stop == len(residual) and cells - end < CELLS_PER_WINDOW // 2 else end
        part = whole.part(first, end)
        length = part.stop - part.start
        if end - first > 3 and length >= LEAST_LENGTH and part.cycles > LEAST_CYCLES:
            noise = float(noises[first:end].mean())
            if 2 * length < len(residual):  # The noise may be louder here than over the whole block.
                rough = part.baseband - part.smooth
                local = min(level_of(part.baseband), np.vdot(rough, rough).real / len(rough))
                noise = max(noise, local * length / (end - first) / 4)
            if not candidate.window:  # A row of harmonics raises the floor, but not in its own time.
                noise = max(min(noise, level_of(part.baseband)), _COMB * noise)
            found = best_track(part, noise)
            least = least_gain(found.track) if candidate.window else LEAST_GAIN
            if found.gain > least * noise and found.track.is_wave():
                yield found._replace(window=candidate.window)


def _stretches(level: Floats) -> Iterator[tuple[int, int]]:
    """Where a smoothed envelope is heard. Brief dips, as at a crossing, do not end a stretch."""
    heard = np.flatnonzero(level >= _FAINT * level.max())
    breaks = np.flatnonzero(heard[1:] - heard[:-1] > CELLS_PER_WINDOW // 2).tolist()
    spans = list(zip([-1, *breaks], [*breaks, len(heard) - 1], strict=True))
    if breaks and len(heard) > 0.7 * (
        heard[-1] - heard[0]
    ):  # Two waves that run together can cancel for long.
        spans.append((-1, len(heard) - 1))
    for before, last in spans:
        first, end = int(heard[before + 1]), int(heard[last]) + 1
        # The smoothing has spread an abrupt end, which lies where the level is half.
        head, tail = level[first:end][:5], level[first:end][::-1][:5]
        first, end = (
            first + int((head > head.max() / 2).argmax()),
            end - int((tail > tail.max() / 2).argmax()),
        )
        pieces = -(-(end - first) // (_MOST_WINDOWS * CELLS_PER_WINDOW))
        for piece in range(pieces):
            yield first + (end - first) * piece // pieces, first + (end - first) * (piece + 1) // pieces


def widenings(
    tracks: Sequence[Track], births: Sequence[Proposal], residual: Floats, floor: Floor
) -> Iterator[tuple[Track, Track]]:
    """Each track that should be wider, and the same track with room for more coefficients."""
    roomy = [
        _padded(track, *[min(track.highest_order, 3 * track.order // 2 + _REACH)] * 2) for track in tracks
    ]
    meet = meetings([*roomy, *(birth.track for birth in births)])[: len(tracks), len(tracks) :]
    rates = np.array([birth.gain / birth.track.size for birth in births])
    for track, roomiest, met in zip(tracks, roomy, meet, strict=True):
        if roomiest.size > track.size and not track.locked:
            wider = _widened(
                track,
                roomiest.order,
                residual,
                floor,
                rates[met].max(initial=0),
                0.01 * rates.max(initial=0),
            )
            if wider.size > track.size:
                yield track, wider


def _widened(track: Track, most: int, residual: Floats, floor: Floor, rate: float, leak: float) -> Track:
    """`rate` is what a competing birth would explain with each of its coefficients."""
    cells = min(track.length, 3 * most)
    pace, rows = track.length / cells, rows_at(middles(cells), most)
    rest = demodulate(residual[track.span], track.phases(), cells)
    gains = np.zeros((2, most))
    if track.is_trend:
        gains[0] = track.length * (rows @ rest.real / cells) ** 2
        noise = float(floor.at(np.array(most / track.length)))
    else:
        amplitudes = track.envelope @ rows[: len(track.envelope)]
        weight = confidence(amplitudes)
        gains[0] = 2 * track.length * (rows @ rest.real / cells) ** 2
        gains[1] = 2 * pace * Projection(rows, weight, rest.imag * amplitudes / weight).parts ** 2
        noise = max(floor.along(track.frequencies(16)), level_of(rest) * pace)
    orders = [len(track.envelope), len(track.phase)]
    for curve, order in enumerate(orders):
        gains[curve, :order] = 0
    totals = np.cumsum(np.maximum(gains - noise, 0), axis=1)
    for curve, order in enumerate(orders[: 1 if track.is_trend else 2]):
        if order < most:
            own, added = totals[curve, order:], np.arange(1, most - order + 1)
            other = totals[1 - curve].take(np.arange(order + 3, most + 3), mode="clip")
            pure = (own > _PURITY * other) & (not track.is_trend)
            fair = max((PENALTY - 1) * noise, 0.01 * own[-1], leak)
            contested = 1.3 * rate if rate else np.inf
            if track.is_trend:
                contested = max(1.3 * rate, 0.02 * float(residual @ residual))
            net = own - added * np.where(pure, max(fair, 0.1 * rate), max(fair, contested))
            if net.max() > PENALTY * noise + 1e-5 * track.block:
                orders[curve] += int(net.argmax()) + 1
    return _padded(track, *orders)


def _padded(track: Track, envelope: int, phase: int) -> Track:
    first, second = [
        np.concatenate([curve, np.zeros(max(0, order - len(curve)))]) if len(curve) else curve
        for curve, order in ((track.envelope, envelope), (track.phase, phase))
    ]
    return Track(track.block, track.start, track.stop, first, second)
