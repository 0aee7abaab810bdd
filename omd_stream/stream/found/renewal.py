"""Taking each channel's new transform into its state: the tracks, and the bands that they are cut by."""

from omd_stream.common.arrays import Record, Records
from omd_stream.jit.kernels import allocating_kernel, kernel, with_fixed_types
from omd_stream.stream.batch import Batch
from omd_stream.stream.found.sightings import Sightings
from omd_stream.stream.found.state import State
from omd_stream.stream.found.tracking import follow
from omd_stream.stream.found.tracks import UNNAMED
from omd_stream.stream.found.window_spectra import Spectra

_TREND_BINS = 1.5


@with_fixed_types
@allocating_kernel
def renew(state: State, settings: Record, batch: Batch, step: int, spectra: Spectra, seen: Sightings) -> None:
    """Give these channels a new cut at this hop of the batch. `settings` is `Discovery`'s."""
    count = batch.done + step
    phase = count % settings.search_stride
    hops = min(settings.stride - phase % settings.stride, settings.search_stride - phase)  # That it serves.
    for index in range(len(spectra.channels)):
        channel, verdict = spectra.channels[index], seen.verdicts[index]
        own, tracks, gap = state.channels[channel], state.tracks[channel], batch.gap[step, channel]
        if phase == 0 and verdict.searched:
            follow(own, tracks, state.names[channel], seen.rows[index], verdict.count, settings)
        for track in tracks[: own.tracks * gap]:
            track.fitted = False

        own.now = 1 - own.now
        cut, parabola = state.cuts[channel, own.now], spectra.parabolas[index]
        cut.taken, cut.searched, cut.whole = count, own.searched, count * batch.hop >= settings.first_row
        cut.level, cut.slope, cut.curvature = parabola[0], parabola[1], parabola[2]
        cut.bands = _share_out(tracks[: own.tracks], settings, state.bands[channel, own.now])
        source, target = spectra.cut[index], state.spectra[channel, own.now]
        scale = (2 * len(target) - 2) / settings.window  # The period's bins for each of the window's.
        for band in state.bands[channel, own.now, : cut.bands]:  # The other bins are never read.
            low, high = int((band.first - 2) * scale), int((band.last + 2) * scale) + 3
            for k in range(max(low, 0), min(high, len(target))):
                target[k] = source[k]
        # Nothing of a gap may outlast it, nor of the samples that were made up before the stream's start.
        fades = (
            count > 0 and (gap or not own.tainted) and not cut.whole > state.cuts[channel, 1 - own.now].whole
        )
        own.fade = min(settings.fade, hops * batch.hop) if fades else 0
        own.tainted = gap


@with_fixed_types
@kernel
def survey(channels: Records, cuts: Records) -> tuple[int, bool]:
    """The most modes that any channel has, and whether any channel's cut holds a gap."""
    most, tainted = 0, False
    for channel in range(len(channels)):
        most = max(most, cuts[channel, channels[channel].now].bands - 1)
        tainted |= channels[channel].tainted
    return most, tainted


@kernel
def _share_out(tracks: Records, settings: Record, bands: Records) -> int:
    """Bands for the tracks in the frames, to serve until the next search. Returns how many there are.

    They are disjoint, but for those of fitted modes, which no spectrum is cut by.
    """
    top, count, trend = settings.window / 2, 1, bands[0]
    trend.name, trend.last = UNNAMED, _TREND_BINS * settings.has_trend
    for track in tracks:
        if not track.shown:
            continue
        bands[count] = track
        lower, band = bands[count - 1], bands[count]
        if track.missed > 0:
            band.centre, band.slope, band.fitted = track.home, 0.0, False
        early, late = settings.earliest * band.slope, settings.latest * band.slope
        band.centre = min(max(band.centre, _TREND_BINS), top)
        band.first = max(min(track.first, band.centre + min(early, late, 0.0) - 2) - 1.5, _TREND_BINS)
        band.last = min(max(track.last, band.centre + max(early, late, 0.0) + 2) + 1.5, top)
        if count > 1 and lower.last > band.first:
            edge = (lower.last + band.first) / 2
            if (lower.missed > 0) != (band.missed > 0):  # What is seen has the better claim.
                edge = lower.last if band.missed > 0 else band.first
            edge = min(max(edge, lower.centre), band.centre)
            lower.last, band.first = lower.last if lower.fitted else edge, band.first if band.fitted else edge
        count += 1
    return count
