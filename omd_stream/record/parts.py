"""A record's modes while they are being found. Frequencies here are in cycles per sample."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

from omd_stream.common.arrays import Band, Floats
from omd_stream.projection import band_spectrum
from omd_stream.projection.band_spectrum import Piece
from omd_stream.record.partials import Chain

# Where the modes together would have more samples than this, each one's are made only when asked for.
EAGER_VALUES = 2**22
# Is told the name of a stage, and the share of it that is done.
Progress = Callable[[str, float], None]


class Shape(Protocol):
    """A short description of a wave."""

    def samples(self) -> Floats: ...

    def quadrature(self) -> Floats: ...

    def course(self, times: Floats) -> tuple[Floats, Floats]:
        """The envelope and the frequency at evenly spaced times, in samples."""


class Part(NamedTuple):
    shape: Shape
    band: Band
    frequency: float
    amplitude: float
    energy: float
    wave: Floats | None = None  # Its samples, if they have been made.

    def samples(self) -> Floats:
        return self.shape.samples() if self.wave is None else self.wave


class Split(NamedTuple):
    parts: list[Part]
    trend: Floats
    residual: Floats

    def only(self, indices: Sequence[int]) -> "Split":
        """With the other parts in the residual."""
        parts = [self.parts[index] for index in indices]
        dropped = [part for index, part in enumerate(self.parts) if index not in indices]
        return Split(parts, self.trend, self.residual + total(dropped)) if dropped else self

    def like(self, others: Sequence[Part]) -> "Split":
        """With the frequencies that another channel has in the same bands."""
        pairs = zip(self.parts, others, strict=True)
        return self._replace(parts=[own._replace(frequency=part.frequency) for own, part in pairs])


class Tracked(NamedTuple):
    chains: list[Chain]
    trend: Floats
    residual: Floats
    size: float  # The count of coefficients that describe the chains and the trend.

    def scaled(self, scale: float) -> "Tracked":
        chains = [chain.channel(0, scale) for chain in self.chains]
        return Tracked(chains, self.trend * scale, self.residual * scale, self.size)


def part_of(chain: Chain) -> Part:
    frequency, band = chain.frequency_and_band()
    return Part(chain, band, frequency, chain.amplitude, chain.energy)


def total(parts: Sequence[Part]) -> Floats | float:
    """The sum of the parts' samples. Bands need only one transform between them."""
    pieces = [part.shape for part in parts if isinstance(part.shape, Piece)]
    others = (part.samples() for part in parts if not isinstance(part.shape, Piece))
    return sum(others, band_spectrum.total(pieces).samples() if pieces else 0.0)
