"""Finding, following and naming a stream's modes."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from omd_stream.common import checks
from omd_stream.common.arrays import Band, Ints, record
from omd_stream.jit.bundles import pin
from omd_stream.jit.second_core import start_compiling
from omd_stream.projection.masks import LOBE_REACH
from omd_stream.projection.operators import Geometry
from omd_stream.stream.batch import Batch, Threads
from omd_stream.stream.found import sightings
from omd_stream.stream.found.laws.separation import Workshop, new_workshop, separate
from omd_stream.stream.found.renewal import renew, survey
from omd_stream.stream.found.state import new_state
from omd_stream.stream.found.synthesis import Scratch, synthesise
from omd_stream.stream.found.window_spectra import Spectra, Viewer
from omd_stream.stream.frame import FIRST_MODE
from omd_stream.stream.inverse_transform import complex_rows

LEAST_WINDOW = 32
MAX_MODES = 256
# The chance that one search of noise sees a mode, at a sensitivity of 1.
_FALSE_ALARM = 1e-6


class Wanted(NamedTuple):
    """`Engine`'s arguments of the same names, unchecked."""

    basis: str
    max_modes: int
    search: Sequence[float] | None
    sensitivity: float
    near: float | None
    memory: float


class _Desk(NamedTuple):
    """What one thread works with."""

    seen: sightings.Sightings
    workshop: Workshop
    scratch: Scratch


class Discovery:
    """Fills the places from `first_place` on, clear of the `fixed` bands. Channels are independent.

    Attributes:
        places: How many it fills.
        present: The most modes that any channel has at present.
    """

    def __init__(
        self,
        fs: float,
        geometry: Geometry,
        threads: Threads,
        fixed: Sequence[Band],
        first_place: int,
        wanted: Wanted,
    ) -> None:
        window, hop, hertz = geometry.window, geometry.hop, fs / geometry.window
        if window < LEAST_WINDOW:
            raise ValueError(
                f"finding modes needs a window of at least {LEAST_WINDOW}: widen it or give bands"
            )
        self.places = checks.whole("max_modes", wanted.max_modes, 1, MAX_MODES) if wanted.near is None else 1
        self.present = 0
        self._zones = _zones(fs, window, wanted.search, fixed)
        self._viewer = viewer = Viewer(geometry, wanted.basis)
        step, earliest = viewer.search_stride * hop / window, geometry.lead - hop / window / 2
        # Times are in windows, and positions in bins.
        self._settings = record(
            window=window,
            hop=hop,
            first_row=geometry.first_row,
            lead=geometry.lead,
            hertz=hertz,
            first_place=first_place,
            most=self.places,
            near=0.0 if wanted.near is None else checks.frequency("near", wanted.near, fs) / hertz,
            odds=math.log(window / 2 / _FALSE_ALARM) / checks.positive("sensitivity", wanted.sensitivity),
            memory=checks.not_negative("memory", wanted.memory) * hertz,
            has_trend=bool(self._zones[0] != sightings.TAKEN),
            follows_laws=viewer.follows_laws,
            stride=viewer.stride,
            search_stride=viewer.search_stride,
            step=step,  # From one search to the next.
            fade=viewer.fade,
            softness=viewer.softness,
            # The times past a search's centre that its bands must serve.
            earliest=earliest,
            latest=earliest + step + viewer.fade / window,
        )
        channels, bins = threads.shares[-1][1], viewer.period // 2 + 1
        self._threads, self._first_place = threads, first_place
        self._state = pin(new_state(channels, self.places, bins, first_place))
        self._all = np.arange(channels)
        self._tainted = False
        self._desks = {first: self._new_desk(stop - first, geometry) for first, stop in threads.shares}
        self._unfinished = [self._start_compiling()]

    def _new_desk(self, channels: int, geometry: Geometry) -> _Desk:
        viewer, tracks = self._viewer, self._state.tracks.shape[1]
        seen = sightings.new_sightings(
            min(channels, viewer.channels_at_once), geometry.window // 2 + 1, tracks
        )
        scratch = Scratch(
            viewer.table,
            np.zeros(viewer.period // 2 + 1, np.complex128),
            complex_rows(geometry.hop),
            complex_rows(geometry.hop),
            complex_rows(geometry.hop),
            np.zeros(1 + self.places, np.int64),
            np.zeros(1 + self.places),
        )
        return _Desk(pin(seen), new_workshop(seen.rows.shape[1]), pin(scratch))

    def _start_compiling(self) -> Callable[[], None]:
        """The silence that the engine starts with would not reach the largest kernel."""
        if not self._viewer.follows_laws:
            return lambda: None
        desk, empty = self._desks[0], np.zeros((0, 1), np.complex128)
        spectra = Spectra(self._all[:0], empty, empty, np.zeros((0, 3)))
        arguments = self._state, self._settings, self._zones, spectra, desk.seen, desk.workshop
        return start_compiling(separate, *arguments)

    def finish_compiling(self) -> None:
        """Call this once, after a first hop has compiled the other kernels."""
        self._unfinished.pop()()

    def fill(self, batch: Batch) -> Batch:
        """Add the trend and the found modes. Returns the batch, with more rows of waves if it needed them."""
        viewer, hops, begin = self._viewer, len(batch.gap), 0
        while begin < hops:
            phase = (batch.done + begin) % viewer.search_stride
            end = min(
                hops, begin + viewer.stride - phase % viewer.stride, begin + viewer.search_stride - phase
            )
            if phase % viewer.stride == 0:
                batch = self._renew(batch, begin, self._all)
            if self._tainted:  # A channel whose gap has passed is transformed at once.
                passed = self._state.channels["tainted"] & ~batch.gap[begin]
                if passed.any():
                    batch = self._renew(batch, begin, np.flatnonzero(passed))
                later = (self._state.channels["tainted"] & ~batch.gap[begin:end]).any(axis=1)
                end = begin + int(later.argmax()) if later.any() else end
            if len(self._desks) == 1:  # The way through `Threads` costs 3 % of one channel's hop.
                self._synthesise(batch, begin, end, 0, len(self._all))
            else:
                self._threads.run(self._synthesise, batch, begin, end)
            begin = end
        return batch

    def _renew(self, batch: Batch, step: int, channels: Ints) -> Batch:
        self._threads.run(self._renew_share, batch, step, channels)
        self.present, self._tainted = survey(self._state.channels, self._state.cuts)
        rows = FIRST_MODE + batch.rows_per_mode * (self._first_place + self.present)
        if not batch.rows_per_mode or rows <= len(batch.waves):
            return batch
        waves = np.zeros((rows, *batch.waves.shape[1:]))
        waves[: len(batch.waves)] = batch.waves
        return batch._replace(waves=waves)

    def _renew_share(self, batch: Batch, step: int, channels: Ints, first: int, stop: int) -> None:
        own = (
            channels[first:stop]
            if channels is self._all
            else channels[(first <= channels) & (channels < stop)]
        )
        viewer, end = self._viewer, batch.end + step * batch.hop
        state, settings, zones, desk = self._state, self._settings, self._zones, self._desks[first]
        searching = (batch.done + step) % viewer.search_stride == 0
        for at in range(0, len(own), viewer.channels_at_once):
            spectra = viewer.view(batch.samples, end, own[at : at + viewer.channels_at_once])
            if searching and sightings.sight(state, settings, zones, batch, step, spectra, desk.seen):
                separate(state, settings, zones, spectra, desk.seen, desk.workshop)
            renew(state, settings, batch, step, spectra, desk.seen)

    def _synthesise(self, batch: Batch, begin: int, end: int, first: int, stop: int) -> None:
        synthesise(self._state, self._settings, self._desks[first].scratch, batch, begin, end, first, stop)


def _zones(fs: float, window: int, search: Sequence[float] | None, fixed: Sequence[Band]) -> Ints:
    """What may be done in each bin."""
    hertz = fs / window
    centres = np.arange(window // 2 + 1) * hertz
    low, high = (0, fs) if search is None else checks.band(search, fs)
    inside = (low - hertz / 2 <= centres) & (centres <= high + hertz / 2)
    zones = np.where(inside, sightings.OPEN, sightings.UNSEARCHED).astype(np.int64)
    for low, high in fixed:
        zones[(low - LOBE_REACH * hertz <= centres) & (centres <= high + LOBE_REACH * hertz)] = (
            sightings.TAKEN
        )
    return zones
