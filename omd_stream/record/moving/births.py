"""Proposals for new tracks in a residual, and the choice among them."""

from collections.abc import Iterator, Sequence

import numpy as np

from omd_stream.common.arrays import Floats
from omd_stream.dsp.amfm import PENALTY
from omd_stream.record.moving import leads
from omd_stream.record.moving.curves import middles
from omd_stream.record.moving.floor import Floor, level_of
from omd_stream.record.moving.leads import CELLS_PER_WINDOW, Lead
from omd_stream.record.moving.reading import HANDICAP, Proposal, read, thriftiest
from omd_stream.record.moving.track import LEAST_CYCLES, LEAST_LENGTH, SLICES, Track, meetings

# A track must explain this many times the noise's variance, beyond the penalty of its coefficients,
# and this share of the block's energy.
LEAST_GAIN, _LEAST_SHARE = 18.0, 1e-4
_WINDING, _COMB = 8.0, 0.3
# What has less than this share of the best merit waits for a later round.
_LATER = 0.01
_MOST_TONES, _MOST_WINDOWS = 16, 48
# A track ends where its envelope stays under this share of its peak.
_FAINT = 0.15


def propose(
    residual: Floats, floor: Floor, windows: Sequence[int], tracks: Sequence[Track]
) -> list[Proposal]:
    """The proposals that meet no better one, the best first. `tracks` have been found already."""
    found = [lead for window in windows for lead in leads.ridges(residual, floor, window)]
    found += leads.multiples(residual, floor, tracks)
    board = _Board(len(residual))
    for proposal in _tones(residual, floor):
        board.add(proposal)
    for lead in sorted(found, key=lambda lead: -_hope(lead)):
        if lead.energy > _LEAST_SHARE * len(residual) and board.has_room_for(lead):
            for proposal in _along(lead, residual, floor):
                board.add(proposal)
    return board.winners()


def least_gain(track: Track) -> float:
    """In units of the noise's variance. A path that winds has had many chances to meet noise."""
    return LEAST_GAIN + _WINDING * (len(track.law) - 2)


def _hope(lead: Lead) -> float:
    """The greatest merit that a lead is likely to have."""
    return 1.2 * lead.energy / (HANDICAP + 5 + len(lead.frequencies) / 32)


class _Board:
    """The proposals so far. Reading a lead is slow, so one is skipped if it would lose to any of them."""

    def __init__(self, block: int) -> None:
        self._block = block
        self._proposals: list[Proposal] = []
        self._merits, self._territories = np.zeros(0), np.zeros((0, 2, SLICES))

    def add(self, proposal: Proposal) -> None:
        if proposal.gain > _LEAST_SHARE * self._block:
            self._proposals.append(proposal)
            self._merits = np.append(self._merits, proposal.merit)
            self._territories = np.append(self._territories, [proposal.track.territory], axis=0)

    def has_room_for(self, lead: Lead) -> bool:
        hope = _hope(lead)
        if hope < _LATER * self._merits.max(initial=0):
            return False
        times = lead.start + (lead.stop - lead.start) * middles(len(lead.frequencies))
        better = self._territories[self._merits > hope][..., (times * (SLICES / self._block)).astype(int)]
        blur = 1 / lead.window if lead.window else 0.0
        return not ((better[:, 0] < lead.frequencies + blur) & (better[:, 1] > lead.frequencies - blur)).any()

    def winners(self) -> list[Proposal]:
        ranked = sorted(self._proposals, key=lambda proposal: -proposal.merit)
        if not ranked:
            return []
        beaten = np.tril(meetings([proposal.track for proposal in ranked]), -1).sum(axis=1)
        least = _LATER * ranked[0].merit
        return [p for p, lost in zip(ranked, beaten, strict=True) if not lost and p.merit > least]


def _tones(residual: Floats, floor: Floor) -> Iterator[Proposal]:
    for tone in leads.strongest_tones(residual, 0, len(residual), _MOST_TONES):
        noise = float(floor.at(tone.cycles / tone.length))
        gain = tone.energy - PENALTY * noise * tone.size
        if gain > LEAST_GAIN * noise:
            yield Proposal(tone, gain)


def _along(lead: Lead, residual: Floats, floor: Floor) -> Iterator[Proposal]:
    noises, cells = floor.at(lead.frequencies), len(lead.frequencies)
    if lead.energy < LEAST_GAIN * noises.min():
        return
    whole = read(residual, lead.start, lead.stop, lead.frequencies)
    for first, end in _stretches(np.abs(whole.smooth)):
        first = 0 if lead.start == 0 and first < CELLS_PER_WINDOW // 2 else first
        end = cells if lead.stop == len(residual) and cells - end < CELLS_PER_WINDOW // 2 else end
        part = whole.part(first, end)
        length = part.stop - part.start
        if end - first > 3 and length >= LEAST_LENGTH and part.cycles > LEAST_CYCLES:
            noise = float(noises[first:end].mean())
            if 2 * length < len(residual):  # The noise may be louder here than over the whole block.
                rough = part.baseband - part.smooth
                local = min(level_of(part.baseband), np.vdot(rough, rough).real / len(rough))
                noise = max(noise, local * length / (end - first) / 4)
            if not lead.window:  # A row of harmonics raises the floor, but not in its own time.
                noise = max(min(noise, level_of(part.baseband)), _COMB * noise)
            found = thriftiest(part, noise)
            least = least_gain(found.track) if lead.window else LEAST_GAIN
            if found.gain > least * noise and found.track.is_wave():
                yield found._replace(window=lead.window)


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
