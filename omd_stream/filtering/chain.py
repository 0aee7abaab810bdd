"""From what a filter is asked to do to its stages: hum, then whistles, then bands, then noise."""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from omd_stream.common import checks
from omd_stream.common.arrays import Band, Floats
from omd_stream.filtering.bands import (
    BandJob,
    BandStage,
    Following,
    chosen_bands,
    suitable_window,
)
from omd_stream.filtering.denoise import Denoiser, frame_lengths
from omd_stream.filtering.tones.canceller import Canceller, Kind, Removal, Tone
from omd_stream.filtering.tones.hum import MAINS, audible_harmonics, grouped, hum_kind
from omd_stream.filtering.tones.whistles import whistle_kind
from omd_stream.projection.operators import Geometry
from omd_stream.stream import limits

_DEFAULT_WINDOW = 4096
# Where hum counts as bands, nothing tells how many harmonics it has, and "auto" means so many.
_BANDED_HARMONICS = 10
_MOST_HUMS = 8
LookAhead = Literal["none", "usual", "best"]


@dataclass(frozen=True, kw_only=True)
class Request:
    """`Filter`'s arguments, and the two choices in which the command's defaults differ from its own."""

    window: int | None
    hop: int | None
    keep: Iterable[Sequence[float]] | None
    remove: Iterable[Sequence[float]] | None
    hum: float | str | Iterable[float] | None
    harmonics: int | str
    shared: bool
    whistle: bool
    denoise: bool
    latency: int | None
    follow: bool
    max_modes: int
    sensitivity: float
    look_ahead: LookAhead = "usual"
    suits_window: bool = False


class Chain:
    """Its output lines up with its input: nothing comes out for a stream's first `latency` samples.

    Each of its stages behaves likewise, on blocks of shape (samples, channels).
    """

    def __init__(self, fs: float, channels: int, request: Request) -> None:
        fs = checks.positive("the sample rate", fs)
        self.channels = channels = checks.whole("channels", channels, 1, checks.MAX_CHANNELS)
        _check_aims(request)
        harmonics = _harmonics(request)
        tracked, banded = _hum_frequencies(fs, request)
        bands = chosen_bands(fs, request.keep, request.remove, banded, harmonics or _BANDED_HARMONICS)
        window = _default_window(fs, request, bands, tracked) if request.window is None else request.window
        geometry = _geometry(window, request)
        self.window = window = geometry.window

        following = Following(request.max_modes, request.sensitivity) if request.follow else None
        job = BandJob(bands, request.keep is not None, geometry, following) if bands else None
        either = isinstance(request.hum, str)
        kinds = [hum_kind(fs, hums, either, harmonics, channels, request.shared) for hums in grouped(tracked)]
        kinds += [whistle_kind(fs)] if request.whistle else []
        latencies, for_noise = _latencies(fs, request, kinds, window, job.latency if job else 0)
        needed = sum(kind.bytes_per_channel(latency) for kind, latency in zip(kinds, latencies, strict=True))
        needed += 200 * for_noise
        limits.require_memory(needed * channels + (job.bytes_needed(channels) if job else 0))

        if kinds:
            _compile_tones()
        self._cancellers = [
            Canceller(fs, kind, channels, latency, holds=kind is kinds[-1] and not job)
            for kind, latency in zip(kinds, latencies, strict=True)
        ]
        self._stages: list[Canceller | BandStage | Denoiser] = [*self._cancellers]
        self._stages += [BandStage(fs, job, channels)] if job else []
        self._stages += [Denoiser(fs, channels, for_noise)] if request.denoise else []
        self.has_bands = job is not None
        self.latency = sum(stage.latency for stage in self._stages)

    def process(self, block: Floats) -> Floats:
        for stage in self._stages:
            block = stage.process(block)
        return block

    def flush(self) -> Floats:
        rest = np.empty((0, self.channels))
        for stage in self._stages:
            rest = np.concatenate([stage.process(rest), stage.flush()])
        return rest

    def tones(self) -> list[Tone]:
        tones = [tone for canceller in self._cancellers for tone in canceller.tones()]
        return sorted(tones, key=lambda tone: (tone.channel, tone.frequency))

    def removals(self) -> list[Removal]:
        return [removal for canceller in self._cancellers for removal in canceller.removals()]


def _check_aims(request: Request) -> None:
    for name in "whistle", "denoise", "shared":
        if not isinstance(switch := getattr(request, name), bool | np.bool_):
            raise ValueError(f"{name} must be True or False, not {switch!r}: it needs no tuning")
    removes = request.remove is not None or request.hum is not None or request.whistle
    if request.keep is not None and removes:
        raise ValueError("a filter either keeps bands or removes things: for both, chain two filters")
    if request.keep is None and not removes and not request.denoise:
        raise ValueError(
            "say what to filter: give bands to keep or remove, the hum's frequency, whistle or denoise"
        )
    if request.shared and request.hum is None:
        raise ValueError("shared tracks one hum for all channels: give hum too, or leave shared out")


def _harmonics(request: Request) -> int | None:
    if not isinstance(request.harmonics, str):
        return checks.whole("harmonics", request.harmonics, 1, checks.MAX_BANDS)
    if request.harmonics != "auto":
        raise ValueError(f"harmonics must be a whole number or 'auto', not {request.harmonics!r}")
    return None


def _hum_frequencies(fs: float, request: Request) -> tuple[list[float], list[float]]:
    """The frequencies near which to track hum, and those whose multiples count as bands."""
    if request.hum is None:
        return [], []
    if isinstance(request.hum, str):
        if request.hum != "auto":
            raise ValueError(
                f"hum must be a frequency in Hz, a list of them, or 'auto' for 50 or 60, not {request.hum!r}"
            )
        if not audible_harmonics(fs, MAINS[-1], 1):
            raise ValueError(
                f"hum 'auto' cannot hear 60 Hz at a sample rate of {fs:g} Hz: give its frequency"
            )
        return list(MAINS), []
    given = list(request.hum) if np.iterable(request.hum) else [request.hum]
    if not 1 <= len(given) <= _MOST_HUMS:
        raise ValueError(f"hum must list from 1 to {_MOST_HUMS} frequencies, not {len(given)}")
    hums = sorted({checks.frequency("hum", hum, fs) for hum in given})
    tracked = [hum for hum in hums if audible_harmonics(fs, hum, 1) and not request.follow]
    return tracked, [hum for hum in hums if hum not in tracked]


def _default_window(fs: float, request: Request, bands: list[Band], tracked: list[float]) -> int:
    if tracked and not (bands and request.suits_window):
        bands = chosen_bands(fs, None, bands or None, tracked[:1], _harmonics(request) or _BANDED_HARMONICS)
    suits = bands and (request.suits_window or request.hum is not None)
    return suitable_window(fs, bands, request.follow) if suits else _DEFAULT_WINDOW


def _geometry(window: int, request: Request) -> Geometry:
    window = checks.whole("window", window, limits.LEAST_WINDOW, limits.LARGEST_WINDOW)
    usual = max(1, window // 16)
    hop = usual if request.hop is None else checks.whole("hop", request.hop, 1, 2**62)
    # Only `follow` works hop by hop, so for the rest no hop is too short.
    return limits.checked_geometry(window, hop if request.follow else max(hop, usual), None)


def _latencies(
    fs: float, request: Request, kinds: Sequence[Kind], window: int, for_bands: int
) -> tuple[list[int], int]:
    """Each kind's look-ahead, and the denoiser's latency."""
    least, usual = (frame - 1 for frame in frame_lengths(fs)) if request.denoise else (0, 0)
    if request.latency is None:
        return [_look_ahead(request, kind, window, for_bands) for kind in kinds], usual
    spare = checks.whole("latency", request.latency, 0, limits.LARGEST_WINDOW) - for_bands
    if spare < 0 or (spare and not kinds and not request.denoise):
        raise ValueError(
            f"with a window of {window} the bands take a latency of {for_bands} samples, not "
            f"{request.latency}: change the window, or leave latency out"
        )
    if spare < least:
        raise ValueError(
            f"denoise needs a latency of at least {for_bands + least} samples, and does best with "
            f"{for_bands + usual}, not {request.latency}: raise latency, or leave it out"
        )
    for_noise = min(spare, usual) if kinds else spare
    return [(spare - for_noise + index) // len(kinds) for index in range(len(kinds))], for_noise


def _look_ahead(request: Request, kind: Kind, window: int, for_bands: int) -> int:
    if kind.name == "hum" and (request.look_ahead == "usual" or (request.window and not for_bands)):
        return (window - 1) // 2
    return 0 if request.look_ahead == "none" else kind.best * kind.points.step


@functools.cache
def _compile_tones() -> None:
    """A scrap of hum compiles or loads every kernel that a canceller needs."""
    canceller = Canceller(400, hum_kind(400, [50], False, 1, 1, False), 1, 0, holds=True)
    canceller.process(np.cos(np.pi / 4 * np.arange(160.0))[:, None])
