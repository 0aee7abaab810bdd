"""Decomposing one finite record."""

import math
import warnings
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from omd_stream.common import checks
from omd_stream.common.arrays import Band, Floats
from omd_stream.record import shared
from omd_stream.record.bands import given_bands
from omd_stream.record.families import Families, with_sidebands
from omd_stream.record.finding import find
from omd_stream.record.modes import RecordMode, SharedMode
from omd_stream.record.parts import Part, Progress
from omd_stream.record.result import Decomposition
from omd_stream.record.survey import MAX_MODES, Survey

LEAST_SAMPLES = 8


class Request(NamedTuple):
    fs: float
    bands: Sequence[Band] | None
    basis: str
    near: float | None
    most: int


def decompose(
    x: ArrayLike,
    fs: float,
    bands: Iterable[Sequence[float]] | None = None,
    *,
    basis: str = "slepian",
    near: float | None = None,
    max_modes: int | None = None,
) -> Decomposition:
    """Split a record into modes, a trend and a residual, which add up to it.

    Found modes may sweep, cross each other, lie close, or come and go. Clicks stay in the residual, and steps
    in the trend.

    Args:
        x: At least 8 finite, real samples, shape (samples,). With a shape of (samples, channels), the
            channels share one set of modes, and each has its own waves. It is not changed.
        fs: The sample rate in Hz.
        bands: (low, high) pairs in Hz, one per mode. By default the modes are found. A band from 0 Hz takes
            in the trend.
        basis: "slepian", or "fourier" for the paper's basis: one band for each mode, exactly orthogonal,
            but accurate only for tones with a whole number of cycles in the record.
        near: Keep only the found mode nearest to this frequency in Hz.
        max_modes: Keep at most this many found modes, those with the most energy. The others stay in the
            residual. There are never more than 256.

    Raises:
        ValueError: The record or an argument is not valid.

    Example:
        A sweep from 50 to 350 Hz crosses a weaker tone.

        >>> t = np.arange(1000) / 1000
        >>> sweep = np.cos(2 * np.pi * (50 * t + 150 * t**2))
        >>> x = sweep + 0.5 * np.cos(2 * np.pi * 230 * t)
        >>> result = omd.decompose(x, 1000)
        >>> [(round(mode.frequency), round(mode.amplitude, 2)) for mode in result.modes]
        [(200, 1.0), (230, 0.5)]
        >>> np.allclose(omd.decompose(x, 1000, max_modes=1).modes[0].samples, sweep, atol=0.01)
        True
    """
    return take_apart(x, checked_request(fs, bands, basis, near, max_modes), lambda stage, share: None)


def checked_request(
    fs: float, bands: Iterable[Sequence[float]] | None, basis: str, near: float | None, max_modes: int | None
) -> Request:
    fs = checks.positive("the sample rate", fs)
    basis = checks.choice("basis", basis, checks.BASES)
    given = None if bands is None else checks.bands(bands, fs)
    near = None if near is None else checks.frequency("near", near, fs)
    most = MAX_MODES if max_modes is None else checks.whole("max_modes", max_modes, 1, 2**31)
    for name, value in (("near", near), ("max_modes", max_modes)):
        if given and value is not None:
            raise ValueError(f"{name} picks among the modes found: leave out either {name} or bands")
    return Request(fs, given, basis, near, min(most, MAX_MODES))


def take_apart(x: ArrayLike, request: Request, progress: Progress) -> Decomposition:
    samples = checks.real_array(x)
    if samples.ndim == 2 and samples.shape[1] > 1:
        return _several_channels(samples, request, progress)
    row = checks.record(samples, LEAST_SAMPLES)
    scale = _scale(row)
    row = row if scale == 1 else row / scale
    if request.bands or request.basis == "fourier":
        split = given_bands(row, request.fs, _bands(row, request), request.basis)
    else:
        split = find(row, progress)
        split = split._replace(parts=with_sidebands(split.parts, len(row)))
    split = split.only(_wanted(split.parts, request))
    trend, residual = split[1:] if scale == 1 else (split.trend * scale, split.residual * scale)
    return Decomposition(
        [*_modes(split.parts, scale, request, Families(split.parts, len(row)))], trend, residual, request.fs
    )


def _several_channels(samples: Floats, request: Request, progress: Progress) -> Decomposition:
    rows, fs = _bridged_rows(samples), request.fs
    scales = np.array([_scale(row) for row in rows])
    rows, units = shared.in_units_of_noise(rows / scales[:, None])
    scales *= units
    if request.bands or request.basis == "fourier":
        whole = shared.weighted_sum(rows)
        bands = _bands(whole, request)
        common = given_bands(whole, fs, bands, request.basis).parts
        splits = [given_bands(row, fs, bands, request.basis).like(common) for row in rows]
    else:
        common, splits = shared.find_shared(rows, progress)
    kept = _wanted(common, request)
    common, splits = [common[index] for index in kept], [split.only(kept) for split in splits]

    families = Families(common, len(samples))
    own = [_modes(split.parts, scale, request, families) for split, scale in zip(splits, scales, strict=True)]
    modes = map(SharedMode, _modes(common, 1, request, families), zip(*own, strict=True))
    trend, residual = np.transpose([split[1:] for split in splits], (1, 2, 0)) * scales
    residual[~np.isfinite(samples)] = np.nan
    return Decomposition([*modes], trend, residual, fs)


def _bands(x: Floats, request: Request) -> Sequence[Band]:
    return request.bands or _in_hertz(Survey(x).bands, request.fs)


def _modes(parts: Sequence[Part], scale: float, request: Request, families: Families) -> list[RecordMode]:
    bands = request.bands or _in_hertz([part.band for part in parts], request.fs)
    return [
        RecordMode(index, band, part, scale, request.fs, None if request.bands else families)
        for index, (band, part) in enumerate(zip(bands, parts, strict=True))
    ]


def _bridged_rows(samples: Floats) -> Floats:
    """A channel with gaps spoils no other, so it is bridged rather than refused."""
    count, channels = samples.shape
    if channels > min(count, checks.MAX_CHANNELS):
        raise ValueError(
            f"expected a shape of (samples, channels), with at most {checks.MAX_CHANNELS} channels and more "
            f"samples than that, got {samples.shape}: if each row is a channel, pass x.T"
        )
    known = np.isfinite(samples)
    if not known.any():
        checks.record(samples[:, 0], LEAST_SAMPLES)
    if (spoilt := np.flatnonzero(~known.all(axis=0))).size:
        warnings.warn(
            f"channel {', '.join(map(str, spoilt))} has samples that are not finite: they are bridged by "
            "straight lines, and are NaN in the residual",
            stacklevel=5,
        )
    return np.array([checks.record(bridged(row), LEAST_SAMPLES) for row in samples.T])


def bridged(x: Floats) -> Floats:
    """With straight lines in place of the samples that are not finite."""
    known = np.isfinite(x)
    if known.all():
        return x
    return np.interp(np.arange(len(x)), np.flatnonzero(known), x[known]) if known.any() else np.zeros(len(x))


def _scale(x: Floats) -> float:
    """Extreme values are scaled by a power of two, which rounds nothing, to keep their squares in range."""
    exponent = math.frexp(max(x.max(), -x.min()))[1]
    return math.ldexp(1, exponent - 1) if abs(exponent) > 30 else 1.0


def _wanted(parts: Sequence[Part], request: Request) -> list[int]:
    """The indices of the strongest parts, or of the nearest among those."""
    if request.bands:
        return list(range(len(parts)))
    kept = sorted(sorted(range(len(parts)), key=lambda index: -parts[index].energy)[: request.most])
    if request.near is None or not kept:
        return kept
    target = request.near / request.fs
    distances = [(not part.band[0] <= target <= part.band[1], abs(part.frequency - target)) for part in parts]
    return [min(kept, key=distances.__getitem__)]


def _in_hertz(bands: Sequence[Band], fs: float) -> list[Band]:
    return [(low * fs, high * fs) for low, high in bands]
