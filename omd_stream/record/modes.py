"""A mode over a whole record, in one channel or in several."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from omd_stream.common.arrays import Band, Floats
from omd_stream.common.mode import LONE, Mode
from omd_stream.record.families import Families
from omd_stream.record.partials import Chain
from omd_stream.record.parts import Part


class RecordMode(Mode):
    """Its samples may be made on first use, since those of a long record's modes would not fit in memory.

    `families` is None for a given band, which is lone.
    """

    __slots__ = ("_families", "_made", "_scale", "_shape")

    def __init__(
        self, id: int, band: Band, part: Part, scale: float, fs: float, families: Families | None
    ) -> None:
        self.id, self.band, self._rate, self._shape, self._scale = id, band, fs, part.shape, scale
        self.frequency, self.amplitude = part.frequency * fs, part.amplitude * scale
        self._quadrature, self._phase, self._families = self.passing_quadrature, None, families
        self._made = part.wave is not None and scale == 1
        if part.wave is not None and self._made:
            self.samples = part.wave

    def __getattr__(self, name: str) -> Any:
        if name == "samples":
            self.samples, self._made = self.passing_samples(), True
        elif name in ("family", "fundamental"):
            family, pitch = self._families.of(self.id) if self._families else (LONE, 0.0)
            self.family, self.fundamental = family, self.frequency if family == LONE else pitch * self._rate
        else:
            raise AttributeError(name)
        return getattr(self, name)

    def passing_samples(self) -> Floats:
        """For a caller that will not keep them."""
        return self.samples if self._made else self._shape.samples() * self._scale

    def passing_quadrature(self) -> Floats:
        return self._shape.quadrature() * self._scale

    @property
    def phase(self) -> float:
        if self._phase is None:
            self._phase = float(np.arctan2(self.passing_quadrature()[0], self.passing_samples()[0]))
        return self._phase

    def course(self, times: Floats) -> tuple[Floats, Floats]:
        """The envelope and the frequency in Hz at evenly spaced times, in samples."""
        envelope, frequency = self._shape.course(times)
        return envelope * self._scale, frequency * self._rate

    @property
    def instantaneous_frequency(self) -> Floats:
        if isinstance(self._shape, Chain):
            return self.course(np.arange(0.5, self._shape.length))[1]
        # Where an envelope passes near 0, its phase leaps.
        return super().instantaneous_frequency.clip(*(self.band if self._families else (0, self._rate / 2)))


class SharedMode(Mode):
    """A mode that several channels share. What differs among them has the channels on its last axis."""

    __slots__ = ("_common", "channels")

    def __init__(self, common: RecordMode, channels: Sequence[RecordMode]) -> None:
        self._common, self.channels = common, channels
        self.id, self.band, self.frequency = common.id, common.band, common.frequency
        self._quadrature = self._stacked_quadrature

    def __getattr__(self, name: str) -> Any:
        if name == "samples":
            self.samples = np.column_stack([mode.passing_samples() for mode in self.channels])
            return self.samples
        if name == "amplitude":
            return np.array([mode.amplitude for mode in self.channels])
        if name in ("family", "fundamental"):
            return getattr(self._common, name)
        raise AttributeError(name)

    def _stacked_quadrature(self) -> Floats:
        return np.column_stack([mode.passing_quadrature() for mode in self.channels])

    @property
    def phase(self) -> Any:
        return np.array([mode.phase for mode in self.channels])

    @property
    def instantaneous_frequency(self) -> Floats:
        return self._common.instantaneous_frequency

    def __repr__(self) -> str:
        return (
            f"Mode(id={self.id}, band=({self.band[0]:.6g}, {self.band[1]:.6g}), "
            f"frequency={self.frequency:.6g}, channels={len(self.channels)})"
        )


def passing_samples(mode: Mode) -> Floats:
    """A mode's samples, for a caller that will not keep them."""
    if isinstance(mode, SharedMode):
        return np.column_stack([each.passing_samples() for each in mode.channels])
    return mode.passing_samples() if isinstance(mode, RecordMode) else mode.samples


def course(mode: Mode, times: Floats) -> tuple[Floats, Floats]:
    if isinstance(mode, RecordMode):
        return mode.course(times)
    return mode.envelope[times.astype(int)], mode.instantaneous_frequency[times.astype(int)]
