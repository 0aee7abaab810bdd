"""A block as tracks and a residual, and the refitting of those tracks."""

from collections.abc import Iterator, Sequence

import numpy as np

from omd_stream.common.arrays import Floats
from omd_stream.dsp.amfm import PENALTY
from omd_stream.record.moving.baseband import Baseband, Layout, Room, is_affordable, lay_out
from omd_stream.record.moving.births import LEAST_GAIN
from omd_stream.record.moving.ends import with_best_ends
from omd_stream.record.moving.floor import Floor
from omd_stream.record.moving.track import LEAST_CYCLES, Track, meetings


class Model:
    """`tracks` starts with the trend."""

    def __init__(self, x: Floats, tracks: Sequence[Track], room: Room, floor: Floor | None = None) -> None:
        self.tracks: list[Track] = []
        self.residual, self._room = x.copy(), room
        self._unsettled: set[Track] = set()
        self.replace([], tracks)
        self.floor = floor or Floor(self.residual)
        self.tried: set[object] = set()  # The rivals that have lost.

    @property
    def size(self) -> int:
        return sum(track.size for track in self.tracks)

    @property
    def left(self) -> float:
        """The residual's energy."""
        return float(self.residual @ self.residual)

    def cost(self, floor: Floor) -> float:
        return floor.misfit(self.residual) + PENALTY * self.size

    def measure_floor(self) -> None:
        self.floor = Floor(self.residual)

    def baseband(self, tracks: Sequence[Track], layout: Layout, thrift: float) -> Baseband:
        return Baseband(self._room, layout, tracks, self.residual, self.floor, thrift)

    def replace(self, old: Sequence[Track], new: Sequence[Track]) -> None:
        for track in old:
            self.residual[track.span] += track.wave
            self.tracks.remove(track)
            self._unsettled.discard(track)
        for track in new:
            self.residual[track.span] -= track.wave
            self.tracks.insert(0 if track.is_trend else len(self.tracks), track)
        self._unsettled.update(new)

    def settle(self, thrift: float, reach: int, rounds: int, everything: bool = False) -> None:
        """Refit the tracks that have changed, move their ends, and drop those that no longer pay."""
        self._unsettled.update(self.tracks if everything else ())
        for _ in range(rounds):
            groups = list(self._groups(self._unsettled))
            self._unsettled = set()
            for group in groups:
                baseband = self.baseband(group, lay_out(group), thrift)
                fitted = baseband.fitted(group, 3, reach).tracks
                self.replace(group, fitted)
                if [track.size for track in group] == [track.size for track in fitted]:
                    self._unsettled.difference_update(fitted)
                for track in fitted:
                    if not is_worthy(track, baseband.noise):
                        self.replace([track], [])
                    elif moved := with_best_ends(track, self.residual, baseband.noise * baseband.penalty):
                        self.replace([track], [moved])

    def _groups(self, wanted: set[Track]) -> Iterator[list[Track]]:
        """Tracks that meet are fitted together, as far as that is affordable."""
        tracks = self.tracks
        meet, free = meetings(tracks), set(range(len(tracks))) if wanted else set()
        for first in sorted(free, key=lambda index: -tracks[index].energy):
            if first not in free or tracks[first] not in wanted:
                continue
            free.remove(first)
            members = [first]
            for member in members:
                for other in np.flatnonzero(meet[member]).tolist():
                    if other in free and is_affordable([tracks[index] for index in (*members, other)]):
                        free.remove(other)
                        members.append(other)
            yield [tracks[index] for index in members]


def is_worthy(track: Track, noise: float) -> bool:
    least = noise * (PENALTY * track.size + LEAST_GAIN)
    return track.is_trend or (track.cycles > LEAST_CYCLES and track.energy > least)
