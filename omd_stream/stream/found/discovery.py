"""Finding, following and naming a stream's modes."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from omd_stream.common import checks
from omd_stream.common.arrays import Band, Ints
from omd_stream.jit.bundles import pin
from omd_stream.jit.kernels import with_fixed_types
from omd_stream.jit.second_core import start_compiling
from omd_stream.projection.masks import LOBE_REACH
from omd_stream.projection.operators import Geometry
from omd_stream.stream.batch import Batch, Threads
from omd_stream.stream.found import detection
from omd_stream.stream.found.cuts import new_cuts, renew, survey
from omd_stream.stream.found.regions import Regions, fit_regions, new_regions
from omd_stream.stream.found.shared import combine, new_combiner, project
from omd_stream.stream.found.spectra import Spectra, Viewer
from omd_stream.stream.found.synthesis import Scratch, new_scratch, synthesise
from omd_stream.stream.found.tracking import follow
from omd_stream.stream.found.tracks import Settings, new_trackers
from omd_stream.stream.frame import FIRST_MODE

LEAST_WINDOW = 32
MAX_MODES = 256
# The chance that one search of noise sees a mode, at a sensitivity of 1.
_FALSE_ALARM = 1e-6
# A search keeps enough peaks to tell a family, and with `near` enough to follow a mode far from there.
_LEAST_PEAKS, _MOST_PEAKS = 32, 512

_fit_regions = with_fixed_types(fit_regions)


class Wanted(NamedTuple):
    """`Engine`'s arguments of the same names, unchecked."""

    basis: str
    max_modes: int
    search: Sequence[float] | None
    sensitivity: float
    near: float | None
    memory: float
    shared: bool = False
    left_out: int | None = None  # The channel of a tachometer, which has no part in shared modes.


class _Workspace(NamedTuple):
    """What one thread works with."""

    seen: detection.Detections
    regions: Regions
    scratch: Scratch


class Discovery:
    """Fills the places from `first_place` on, clear of the `fixed` bands.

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
        zones = _zones(fs, window, wanted.search, fixed)
        self._viewer = viewer = Viewer(geometry, wanted.basis)
        step, earliest = viewer.search_stride * hop / window, geometry.lead - hop / window / 2
        channels, bins = threads.shares[-1][1], window // 2 + 1
        self._shared = bool(wanted.shared) and channels > 1
        self._trackers = pin(new_trackers(1 if self._shared else channels, self.places, bins, first_place))
        settings = Settings(
            window=window,
            hop=hop,
            first_row=geometry.first_row,
            period=viewer.period,
            fade=viewer.fade,
            stride=viewer.stride,
            search_stride=viewer.search_stride,
            step=step,
            lead=geometry.lead,
            earliest=earliest,
            latest=earliest + step + viewer.fade / window,
            hertz=hertz,
            softness=viewer.softness,
            tapered=int(viewer.tapered),
            fits=int(viewer.fits),
            has_trend=int(zones[0] != detection.TAKEN),
            first_place=first_place,
            most=self.places,
            most_peaks=min(bins // 2, _MOST_PEAKS if wanted.near else max(2 * self.places + 8, _LEAST_PEAKS)),
            near=0.0 if wanted.near is None else checks.frequency("near", wanted.near, fs) / hertz,
            threshold=math.log(window / 2 / _FALSE_ALARM)
            / checks.positive("sensitivity", wanted.sensitivity),
            memory=checks.not_negative("memory", wanted.memory) * hertz,
            shared=int(self._shared),
            left_out=wanted.left_out if self._shared and wanted.left_out is not None else -1,
            zones=zones,
        )
        self._settings = pin(settings)
        self._threads, self._first_place = threads, first_place
        self._cuts = pin(new_cuts(channels, self.places, viewer.period // 2 + 1))
        self._combiner = pin(new_combiner(channels, self.places, bins)) if self._shared else None
        self._all = np.arange(channels)
        self._tainted = False
        self._workspaces = {
            first: self._new_workspace(stop - first, geometry) for first, stop in threads.shares
        }
        self._unfinished = [self._start_compiling()]

    def _new_workspace(self, channels: int, geometry: Geometry) -> _Workspace:
        windows = 1 if self._shared else min(channels, self._viewer.channels_at_once)
        peaks, tracks = self._settings.most_peaks, self._trackers.tracks.shape[1]
        seen = detection.new_detections(windows, geometry.window // 2 + 1, peaks, tracks)
        scratch = new_scratch(self._viewer.table, geometry.hop, self.places)
        return _Workspace(pin(seen), new_regions(seen.rows.shape[1]), pin(scratch))

    def _start_compiling(self) -> Callable[[], None]:
        """The silence that the engine starts with would not reach the largest kernel."""
        if not self._viewer.fits:
            return lambda: None
        work, empty = self._workspaces[0], np.zeros((0, 1), np.complex128)
        spectra = Spectra(self._all[:0], empty, empty, np.zeros((0, 3)))
        arguments = self._trackers, self._settings, spectra, work.seen, work.regions
        return start_compiling(fit_regions, *arguments)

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
                passed = self._cuts.channels["tainted"] & ~batch.gap[begin]
                if passed.any():
                    batch = self._renew(batch, begin, np.flatnonzero(passed))
                later = (self._cuts.channels["tainted"] & ~batch.gap[begin:end]).any(axis=1)
                end = begin + int(later.argmax()) if later.any() else end
            if len(self._workspaces) == 1:  # The way through `Threads` costs 3 % of one channel's hop.
                self._synthesise(batch, begin, end, 0, len(self._all))
            else:
                self._threads.run(self._synthesise, batch, begin, end)
            begin = end
        return batch

    def _renew(self, batch: Batch, step: int, channels: Ints) -> Batch:
        if self._shared:
            self._renew_shared(batch, step, channels)
        else:
            self._threads.run(self._renew_apart, batch, step, channels)
        self.present, self._tainted = survey(self._cuts)
        rows = FIRST_MODE + batch.rows_per_mode * (self._first_place + self.present)
        if not batch.rows_per_mode or rows <= len(batch.waves):
            return batch
        waves = np.zeros((rows, *batch.waves.shape[1:]))
        waves[: len(batch.waves)] = batch.waves
        return batch._replace(waves=waves)

    def _renew_apart(self, batch: Batch, step: int, channels: Ints, first: int, stop: int) -> None:
        own = (
            channels[first:stop]
            if channels is self._all
            else channels[(first <= channels) & (channels < stop)]
        )
        viewer, end = self._viewer, batch.end + step * batch.hop
        for at in range(0, len(own), viewer.channels_at_once):
            spectra = viewer.view(batch.samples, end, own[at : at + viewer.channels_at_once])
            if (batch.done + step) % viewer.search_stride == 0:
                self._search(batch, step, spectra, self._workspaces[first])
            renew(self._cuts, self._trackers, self._settings, batch, step, spectra)

    def _renew_shared(self, batch: Batch, step: int, channels: Ints) -> None:
        spectra, work = (
            self._viewer.view(batch.samples, batch.end + step * batch.hop, channels),
            self._workspaces[0],
        )
        combiner, searching = self._combiner, (batch.done + step) % self._viewer.search_stride == 0
        assert combiner
        if searching:
            combine(combiner, self._trackers, self._settings, batch, step, spectra, work.seen.pooled)
            self._search(
                batch, step, Spectra(combiner.channel, combiner.sum, combiner.sum, combiner.parabola), work
            )
        renew(self._cuts, self._trackers, self._settings, batch, step, spectra)
        if searching and self._viewer.tapered:
            project(combiner, self._cuts, self._settings, spectra)

    def _search(self, batch: Batch, step: int, spectra: Spectra, work: _Workspace) -> None:
        trackers, settings = self._trackers, self._settings
        if detection.detect(trackers, settings, batch, step, spectra, work.seen):
            _fit_regions(trackers, settings, spectra, work.seen, work.regions)
        follow(trackers, settings, work.seen, len(spectra.channels))

    def _synthesise(self, batch: Batch, begin: int, end: int, first: int, stop: int) -> None:
        synthesise(
            self._cuts, self._settings, self._workspaces[first].scratch, batch, begin, end, first, stop
        )


def _zones(fs: float, window: int, search: Sequence[float] | None, fixed: Sequence[Band]) -> Ints:
    """What may be done in each bin."""
    hertz = fs / window
    centres = np.arange(window // 2 + 1) * hertz
    low, high = (0, fs) if search is None else checks.band(search, fs)
    inside = (low - hertz / 2 <= centres) & (centres <= high + hertz / 2)
    zones = np.where(inside, detection.OPEN, detection.UNSEARCHED).astype(np.int64)
    for low, high in fixed:
        zones[(low - LOBE_REACH * hertz <= centres) & (centres <= high + LOBE_REACH * hertz)] = (
            detection.TAKEN
        )
    return zones
