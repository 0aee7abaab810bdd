"""Finding, following and naming a stream's modes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from omd_stream.common import checks
from omd_stream.common.arrays import Band, Floats
from omd_stream.decomposition.masks import LOBE_REACH
from omd_stream.decomposition.operators import Geometry
from omd_stream.stream import sightings
from omd_stream.stream.synthesis import share_out, synthesise
from omd_stream.stream.tracking import follow
from omd_stream.stream.views import View, Viewer

LEAST_WINDOW = 32
MAX_MODES = 256
# The chance that one search of noise sees a mode, at a sensitivity of 1.
_FALSE_ALARM = 1e-6
# For this many windows of gap, the modes are held as they were.
_LONGEST_HOLD = 3


@dataclass
class _Channel:
    next_name: int
    tracks: Floats = field(default_factory=lambda: np.empty((0, sightings.COLUMNS)))
    # The view and bands in use, those before them, and the hops at which each was taken.
    now: tuple[View, Floats, int] | None = None
    before: tuple[View, Floats, int] | None = None
    searched: int = 0
    gap_searches: int = 0
    tainted: bool = False


class Discovery:
    """The arguments are `Engine`'s. Channels are independent, and may be served by different threads."""

    def __init__(
        self,
        fs: float,
        geometry: Geometry,
        channels: int,
        basis: str,
        fixed: Sequence[Band],
        max_modes: int,
        search: Sequence[float] | None,
        sensitivity: float,
        near: float | None,
    ) -> None:
        window, hop = geometry.window, geometry.hop
        if window < LEAST_WINDOW:
            raise ValueError(
                f"finding modes needs a window of at least {LEAST_WINDOW}: widen it or give bands"
            )
        self._geometry, hertz = geometry, fs / window
        self._most = checks.whole("max_modes", max_modes, 1, MAX_MODES) if near is None else 1
        self._near = 0.0 if near is None else checks.frequency("near", near, fs) / hertz
        self._odds = math.log(window / 2 / _FALSE_ALARM) / checks.positive("sensitivity", sensitivity)
        centres = np.arange(window // 2 + 1) * hertz
        low, high = (0, fs) if search is None else checks.band(search, fs)
        inside = (low - hertz / 2 <= centres) & (centres <= high + hertz / 2)
        self._zones = np.where(inside, sightings.OPEN, sightings.UNSEARCHED).astype(np.int64)
        margin = LOBE_REACH * hertz
        for low, high in fixed:
            self._zones[(low - margin <= centres) & (centres <= high + margin)] = sightings.TAKEN
        self._has_trend = bool(self._zones[0] != sightings.TAKEN)
        self._viewer = viewer = Viewer(geometry, basis)
        self._step = viewer.search_stride * hop / window
        self._lead, self._first_row = geometry.lead, geometry.first_row
        self._settings = np.array([window, viewer.period, viewer.fade, hertz, viewer.softness], float)
        self._channels = [_Channel(len(fixed)) for _ in range(channels)]

    def restart(self) -> None:
        self._channels = [_Channel(channel.next_name) for channel in self._channels]

    def complete(
        self, channel: int, samples: Floats, end: int, count: int, gap: bool, waves: Floats, table: Floats
    ) -> tuple[Floats, Floats]:
        """Add the trend and found modes to the frame, `count` hops in, whose window ends at `end`."""
        state, viewer, geometry = self._channels[channel], self._viewer, self._geometry
        phase = count % viewer.search_stride
        recovered = state.tainted and not gap
        if state.now is None or phase % viewer.stride == 0 or recovered:
            view = viewer.view(samples[channel, end - geometry.window : end])
            bands = self._search(state, view, count, gap) if state.now is None or phase == 0 else state.now[1]
            state.before, state.now = None if recovered else state.now, (view, bands, count)
            state.tainted = gap
        (_, spectrum, parabola), bands, taken = state.now
        age = (count - taken) * geometry.hop
        if state.before is None or age >= viewer.fade:
            old_spectrum, old_parabola, old_bands, old_row, faded = spectrum, parabola, bands, 0, viewer.fade
        else:
            (_, old_spectrum, old_parabola), old_bands, old_taken = state.before
            old_row, faded = self._first_row + (count - old_taken) * geometry.hop, age
        lead = self._lead + (count - state.searched) * geometry.hop / geometry.window
        newer = (spectrum, parabola, bands, self._first_row + age)
        older = (old_spectrum, old_parabola, old_bands, old_row)
        return synthesise(waves, table, *(*newer, *older, faded, lead, viewer.table, self._settings))

    def _search(self, state: _Channel, view: View, count: int, gap: bool) -> Floats:
        state.gap_searches = state.gap_searches + 1 if gap else 0
        if not gap or state.gap_searches * self._step > _LONGEST_HOLD:
            seen = sightings.look(view.tapered, view.parabola, state.tracks, self._zones, self._odds)
            state.tracks, state.next_name = follow(
                state.tracks, seen, self._step, self._most, self._near, state.next_name
            )
        state.searched = count
        earliest = self._lead - self._geometry.hop / self._geometry.window / 2
        latest = earliest + self._step + self._viewer.fade / self._geometry.window
        return share_out(state.tracks, earliest, latest, self._geometry.window / 2, self._has_trend)
