"""Whether what lies beside a track is its own modulation, or a stranger that is about to be born."""

from collections.abc import Iterator, Sequence

import numpy as np

from omd_stream.common.arrays import Floats
from omd_stream.dsp.amfm import PENALTY
from omd_stream.record.moving.curves import demodulated, middles, rows_at
from omd_stream.record.moving.floor import Floor, level_of
from omd_stream.record.moving.reading import Proposal
from omd_stream.record.moving.track import Projection, Track, confidence, meetings

_REACH = 24
# A stranger feeds envelope and phase alike. A track's own modulation feeds one this many times as much.
_PURITY = 3.0


def widenings(
    tracks: Sequence[Track], births: Sequence[Proposal], residual: Floats, floor: Floor
) -> Iterator[tuple[Track, Track]]:
    """Each track that should be wider, and the same track with room for more coefficients."""
    roomy = [_padded(track, *[min(track.widest, 3 * track.order // 2 + _REACH)] * 2) for track in tracks]
    meet = meetings([*roomy, *(birth.track for birth in births)])[: len(tracks), len(tracks) :]
    rates = np.array([birth.gain / birth.track.size for birth in births])
    for track, widest, rivals in zip(tracks, roomy, meet, strict=True):
        if widest.size > track.size:
            wider = _widened(
                track,
                widest.order,
                residual,
                floor,
                rates[rivals].max(initial=0),
                0.01 * rates.max(initial=0),
            )
            if wider.size > track.size:
                yield track, wider


def _widened(track: Track, most: int, residual: Floats, floor: Floor, rate: float, leak: float) -> Track:
    """`rate` is what a rival birth would explain with each of its coefficients."""
    cells = min(track.length, 3 * most)
    pace, rows = track.length / cells, rows_at(middles(cells), most)
    rest = demodulated(residual[track.span], track.phases(), cells)
    gains = np.zeros((2, most))
    if track.is_trend:
        gains[0] = track.length * (rows @ rest.real / cells) ** 2
        noise = float(floor.at(np.array(most / track.length)))
    else:
        amplitudes = track.envelope @ rows[: len(track.envelope)]
        weight = confidence(amplitudes)
        gains[0] = 2 * track.length * (rows @ rest.real / cells) ** 2
        gains[1] = 2 * pace * Projection(rows, weight, rest.imag * amplitudes / weight).parts ** 2
        noise = max(floor.along(track), level_of(rest) * pace)
    widths = [len(track.envelope), len(track.law)]
    for curve, width in enumerate(widths):
        gains[curve, :width] = 0
    totals = np.cumsum(np.maximum(gains - noise, 0), axis=1)
    for curve, width in enumerate(widths[: 1 if track.is_trend else 2]):
        if width < most:
            own, added = totals[curve, width:], np.arange(1, most - width + 1)
            other = totals[1 - curve].take(np.arange(width + 3, most + 3), mode="clip")
            pure = (own > _PURITY * other) & (not track.is_trend)
            fair = max((PENALTY - 1) * noise, 0.01 * own[-1], leak)
            contested = 1.3 * rate if rate else np.inf
            if track.is_trend:
                contested = max(1.3 * rate, 0.02 * float(residual @ residual))
            net = own - added * np.where(pure, max(fair, 0.1 * rate), max(fair, contested))
            if net.max() > PENALTY * noise + 1e-5 * track.block:
                widths[curve] += int(net.argmax()) + 1
    return _padded(track, *widths)


def _padded(track: Track, envelope: int, law: int) -> Track:
    curves = [
        np.concatenate([curve, np.zeros(max(0, width - len(curve)))]) if len(curve) else curve
        for curve, width in ((track.envelope, envelope), (track.law, law))
    ]
    return Track(track.block, track.start, track.stop, *curves)
