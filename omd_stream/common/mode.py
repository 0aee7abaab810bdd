"""One narrow-band component of a signal."""

import math
from collections.abc import Callable

import numpy as np

from omd_stream.common.arrays import Band, Complexes, Floats

# The family of a mode that is no harmonic of any other.
LONE = -1


class Mode:
    """One mode, over a frame's hop or over a whole record.

    Attributes:
        id: A fixed band's index, or a found mode's lasting name.
        band: (low, high) in Hz.
        samples: The waveform, shape (samples,), in the input's units.
        frequency: The best estimate in Hz, centred on these samples.
        amplitude: The mean of the envelope.
        family: A lasting id that the harmonics of one source share; -1 for a lone mode.
        fundamental: That source's pitch in Hz, or a lone mode's own frequency.

    Example:
        >>> x = 2 * np.sin(2 * np.pi * 50.2 * np.arange(4000) / 1000)
        >>> mode = omd.Engine(1000, window=1024, hop=100, bands=[(45, 55)]).push(x)[20].modes[0]
        >>> mode
        Mode(id=0, band=(45, 55), frequency=50.2, amplitude=2)
        >>> mode.samples.shape, mode.envelope.shape
        ((100,), (100,))
    """

    __slots__ = (
        "_phase",
        "_quadrature",
        "_rate",
        "amplitude",
        "band",
        "family",
        "frequency",
        "fundamental",
        "id",
        "samples",
    )

    def __init__(
        self,
        id: int,
        band: Band,
        samples: Floats,
        frequency: float,
        amplitude: float,
        rate: float,
        quadrature: Floats | Callable[[], Floats] | None,
        phase: float | None = None,
        family: int = LONE,
        fundamental: float | None = None,
    ) -> None:
        self.id = id
        self.band = band
        self.samples = samples
        self.frequency = frequency
        self.amplitude = amplitude
        self._rate = rate
        self._quadrature = quadrature
        self._phase = phase
        self.family = family
        self.fundamental = frequency if fundamental is None else fundamental

    @property
    def phase(self) -> float:
        """In radians at the first sample, where the wave is its envelope times `cos(phase)`."""
        if self._phase is None:
            analytic = self._analytic()
            self._phase = math.nan if analytic is None or not len(analytic) else float(np.angle(analytic[0]))
        return self._phase

    @property
    def analytic(self) -> Complexes:
        """The analytic signal: `samples` is its real part, and `envelope` its magnitude.

        A subscriber's modes take the imaginary part from a steady tone with their own figures.
        """
        if (analytic := self._analytic()) is not None:
            return analytic
        angle = self.phase + 2 * np.pi * self.frequency / self._rate * np.arange(len(self.samples))
        return self.samples + 1j * self.amplitude * np.sin(angle)

    @property
    def envelope(self) -> Floats:
        """The amplitude at each sample. A subscriber's modes give `amplitude` throughout."""
        analytic = self._analytic()
        return np.full(len(self.samples), self.amplitude) if analytic is None else np.abs(analytic)

    @property
    def instantaneous_frequency(self) -> Floats:
        """The frequency in Hz at each sample. A subscriber's modes give `frequency` throughout."""
        analytic = self._analytic()
        count = len(self.samples)
        if analytic is None or count < 2 or not analytic.any():
            return np.full(count, self.frequency)
        # Unwrapped about the mode's own frequency, so that it holds up to Nyquist.
        carrier = np.exp(-2j * np.pi * self.frequency / self._rate * np.arange(count))
        phase = np.unwrap(np.angle(analytic * carrier))
        slope = np.gradient(phase, edge_order=2 if count > 2 else 1)
        return self.frequency + slope * self._rate / (2 * np.pi)

    def _analytic(self) -> Complexes | None:
        if callable(self._quadrature):
            self._quadrature = self._quadrature()
        return None if self._quadrature is None else self.samples + 1j * self._quadrature

    def __repr__(self) -> str:
        return (
            f"Mode(id={self.id}, band=({self.band[0]:.6g}, {self.band[1]:.6g}), "
            f"frequency={self.frequency:.6g}, amplitude={self.amplitude:.4g})"
        )
