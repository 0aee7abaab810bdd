"""Cutting a channel's new transform into bands, one for each track in the frames. Positions are in bins."""

from typing import NamedTuple

import numpy as np

from omd_stream.common.arrays import Complexes, Records
from omd_stream.dsp.combs import LONE
from omd_stream.jit.kernels import kernel, with_fixed_types
from omd_stream.stream.batch import Batch
from omd_stream.stream.found.spectra import Spectra
from omd_stream.stream.found.tracks import CURVES, NO_ID, NO_TRACK, Settings, Trackers

_TREND_BINS = 1.5

# One transform of a window, which the waves of several hops are cut from.
CUT = np.dtype(
    [
        ("taken", "i8"),  # At this hop.
        ("searched", "i8"),  # The hop whose window its bands were seen in.
        ("whole", "i8"),  # 0 if its window began before the stream.
        ("bands", "i8"),  # How many, the trend's included.
        # The parabola that was taken out of the window first.
        ("level", "f8"),
        ("slope", "f8"),
        ("curvature", "f8"),
    ]
)
BAND = np.dtype(
    [
        ("id", "i8"),
        ("first", "f8"),
        ("last", "f8"),
        ("centre", "f8"),
        ("slope", "f8"),
        ("spread", "f8"),
        ("fitted", "?"),  # Its frequency comes from its phase.
        ("modelled", "?"),  # And its wave from its curves, not from the spectrum.
        ("resonant", "?"),
        ("gain", "c16"),  # Of a shared mode: this channel's multiple of the shared wave.
        ("older", "i8"),  # Its band in the cut before, or NO_TRACK.
        ("family", "i8"),
        ("leader", "i8"),  # The band that tells its fundamental, whose frequency is `harmonic` times that.
        ("harmonic", "f8"),
        ("weight", "f8"),  # Its claim to lead.
        *CURVES,
    ],
    align=True,
)
# Which of a channel's two cuts is the newer; the samples over which the older gives way; and whether the
# newer one's window held a gap.
CHANNEL = np.dtype([("now", "i8"), ("fade", "i8"), ("tainted", "?")], align=True)


class Cuts(NamedTuple):
    channels: Records  # (channels,) of CHANNEL
    cuts: Records  # (channels, 2) of CUT
    bands: Records  # (channels, 2, 1 + places) of BAND: the trend's, then the modes'
    spectra: Complexes  # (channels, 2, bins)


def new_cuts(channels: int, places: int, bins: int) -> Cuts:
    return Cuts(
        np.zeros(channels, CHANNEL),
        np.zeros((channels, 2), CUT),
        np.zeros((channels, 2, 1 + places), BAND),
        np.zeros((channels, 2, bins), np.complex128),
    )


@with_fixed_types
@kernel
def renew(
    state: Cuts, trackers: Trackers, settings: Settings, batch: Batch, step: int, spectra: Spectra
) -> None:
    """Give these channels a new cut at this hop of the batch."""
    count = batch.done + step
    phase = count % settings.search_stride
    hops = min(settings.stride - phase % settings.stride, settings.search_stride - phase)  # That it serves.
    for index in range(len(spectra.channels)):
        channel = spectra.channels[index]
        own, gap, row = state.channels[channel], batch.gap[step, channel], 0 if settings.shared else channel
        tracker, older = trackers.own[row], state.cuts[channel, own.now]
        tracks = trackers.tracks[row, : tracker.tracks * (channel != settings.left_out)]
        before = state.bands[channel, own.now, : older.bands]
        own.now = 1 - own.now
        cut, bands, parabola = (
            state.cuts[channel, own.now],
            state.bands[channel, own.now],
            spectra.parabolas[index],
        )
        cut.taken, cut.searched, cut.whole = count, tracker.searched, count * batch.hop >= settings.first_row
        cut.level, cut.slope, cut.curvature = parabola[0], parabola[1], parabola[2]
        cut.bands = _share_out(tracks, phase == 0, settings, bands)
        _link(bands[: cut.bands], before)
        source, target = spectra.cut[index], state.spectra[channel, own.now]
        scale = (2 * len(target) - 2) / settings.window  # The period's bins for each of the window's.
        for band in bands[: cut.bands]:  # The other bins are never read.
            low, high = int((band.first - 2) * scale), int((band.last + 2) * scale) + 3
            for k in range(max(low, 0), min(high, len(target))):
                target[k] = source[k]
        # Nothing of a gap may outlast it, nor of the samples that were made up before the stream's start.
        fades = count > 0 and (gap or not own.tainted) and not cut.whole > older.whole
        own.fade = min(settings.fade, hops * batch.hop) if fades else 0
        own.tainted = gap


@with_fixed_types
@kernel
def survey(state: Cuts) -> tuple[int, bool]:
    """The most modes that any channel has, and whether any channel's cut holds a gap."""
    most, tainted = 0, False
    for channel in range(len(state.channels)):
        most = max(most, state.cuts[channel, state.channels[channel].now].bands - 1)
        tainted |= state.channels[channel].tainted
    return most, tainted


@kernel
def _share_out(tracks: Records, fresh: bool, settings: Settings, bands: Records) -> int:
    """Bands for the tracks in the frames, to serve until the next search. Returns how many there are.

    They are disjoint, but for those of fitted modes. A fit holds only for a `fresh` window, its own.
    """
    top, count, trend, was_missed = settings.window / 2, 1, bands[0], False
    trend.id, trend.last, trend.family = NO_ID, _TREND_BINS * settings.has_trend, LONE
    for track in tracks:
        if not track.shown:
            continue
        lower, band, missed = bands[count - 1], bands[count], track.missed > 0
        band.id, band.family, band.harmonic = track.id, track.family, track.harmonic
        band.spread, band.resonant, band.gain = track.spread, track.resonant, 0j
        band.weight = -1 / track.power if missed or track.doubt > 0 else track.power
        band.centre, band.slope = (
            min(max(track.home if missed else track.centre, _TREND_BINS), top),
            track.slope * (not missed),
        )
        band.fitted = band.modelled = track.fitted and fresh and not missed
        if band.fitted:
            band.phase_order, band.envelope_order = track.phase_order, track.envelope_order
            for k in range(max(track.phase_order, track.envelope_order)):
                band.phase[k], band.envelope[k] = track.phase[k], track.envelope[k]
        early, late = settings.earliest * band.slope, settings.latest * band.slope
        band.first = max(min(track.first, band.centre + min(early, late, 0.0) - 2) - 1.5, _TREND_BINS)
        band.last = min(max(track.last, band.centre + max(early, late, 0.0) + 2) + 1.5, top)
        if count > 1 and lower.last > band.first:
            edge = (lower.last + band.first) / 2
            if was_missed != missed:  # What is seen has the better claim.
                edge = lower.last if missed else band.first
            edge = min(max(edge, lower.centre), band.centre)
            lower.last, band.first = lower.last if lower.fitted else edge, band.first if band.fitted else edge
        count, was_missed = count + 1, missed
    return count


@kernel
def _link(bands: Records, before: Records) -> None:
    """Find each band's `older` among those `before`, and its `leader`."""
    at = 0
    for index in range(len(bands)):
        band = bands[index]
        band.older, band.leader = NO_TRACK, NO_TRACK if band.family != LONE else index
        for _ in range(len(before)):  # From the last match on, as few change places.
            at = at + 1 if at + 1 < len(before) else 0
            if before[at].id == band.id:
                band.older = at
                break
    for index in range(len(bands)):
        if bands[index].leader == NO_TRACK:
            family, leader = bands[index].family, index
            for other in range(index, len(bands)):
                if bands[other].family == family and bands[other].weight > bands[leader].weight:
                    leader = other
            for band in bands[index:]:
                band.leader = leader if band.family == family else band.leader
