"""Modes that belong together: the sidebands of one wave, and the harmonics of one source."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from omd_stream.common.arrays import Floats, Ints
from omd_stream.common.mode import LONE
from omd_stream.dsp.combs import group_harmonics
from omd_stream.projection.band_spectrum import course_of
from omd_stream.record.bandwidths import bandwidths_of
from omd_stream.record.curves import middles
from omd_stream.record.parts import Part, total

# Two sidebands lie at the same distance within this many bins, and have energies within this ratio.
_MISFIT, _IMBALANCE = 0.7, 1.6
# A mode's modulation is slower than this share of its frequency.
_FASTEST = 0.2
_MOST_CARRIERS = 16
# A harmonic may be out of tune by this share of its frequency, and by this many bins.
_DETUNING, _BLUR = 0.005, 0.3
# Harmonics are sought at moments this many samples apart, within these counts.
_SPACING, _FEWEST_MOMENTS, _MOST_MOMENTS = 512, 32, 2048
# A mode is silent under this share of its peak.
_SILENT = 0.05


class Modulated(NamedTuple):
    parts: Sequence[Part]

    def samples(self) -> Floats:
        return np.asarray(total(self.parts))

    def quadrature(self) -> Floats:
        return np.asarray(sum(part.shape.quadrature() for part in self.parts))

    def course(self, times: Floats) -> tuple[Floats, Floats]:
        return course_of(self.samples() + 1j * self.quadrature(), self.parts[0].frequency, 1, times)


def with_sidebands(parts: list[Part], count: int) -> list[Part]:
    """Join the parts of a record of `count` samples that are one wave. They come back in rising order."""
    parts = sorted(parts, key=lambda part: part.frequency)
    for carrier in sorted(parts, key=lambda part: -part.energy)[:_MOST_CARRIERS]:
        if any(part is carrier for part in parts[1:-1]):
            members = _sidebands_of(carrier, parts, count)
            if len(members) > 1 and (joined := _joined(members)):
                kept = [part for part in parts if not any(part is member for member in members[1:])]
                parts = [joined if part is carrier else part for part in kept]
    return parts


def _sidebands_of(carrier: Part, parts: Sequence[Part], count: int) -> list[Part]:
    """The carrier, and the parts at whole multiples of the distance of its strongest pair."""
    reach = _FASTEST * carrier.frequency
    below = [part for part in parts if 0 < carrier.frequency - part.frequency < reach]
    above = [part for part in parts if 0 < part.frequency - carrier.frequency < reach]
    pairs = [
        (low.energy, (high.frequency - low.frequency) / 2)
        for low in below
        for high in above
        if abs(low.frequency + high.frequency - 2 * carrier.frequency) * count < _MISFIT
        and low.energy < _IMBALANCE * high.energy < _IMBALANCE**2 * low.energy
    ]
    if not pairs:
        return [carrier]
    strongest = max(pairs)[0]
    spacing = min(distance for energy, distance in pairs if energy > 0.01 * strongest)
    by_order: dict[int, Part] = {}
    for part in parts:
        order = round((part.frequency - carrier.frequency) / spacing)
        if abs(part.frequency - carrier.frequency - order * spacing) * count < _MISFIT * (1 + abs(order) / 2):
            by_order[order] = part
    if any(abs(part.frequency - spacing) * count < 2 * _MISFIT and part.energy > strongest for part in parts):
        return [carrier]  # They are harmonics of that part.
    members = [carrier]
    for side in (-1, 1):
        order = side
        while order in by_order or order + side in by_order:  # A sideband of deep modulation may vanish.
            member = by_order.get(order)
            twin = by_order.get(-order)
            if member and member.energy < 2 * (twin.energy if twin else 0.02 * strongest):
                members.append(member)
            order += side
    return members


def _joined(members: Sequence[Part]) -> Part | None:
    shape, carrier = Modulated(members), members[0]
    wave = shape.samples()
    how = bandwidths_of(
        (wave + 1j * shape.quadrature()) * np.exp(-2j * np.pi * carrier.frequency * np.arange(len(wave)))
    )
    energy = sum(part.energy for part in members)
    # An envelope that changes its sign is no envelope.
    if how.beats() or (how.am > how.fm and carrier.energy < 0.55 * energy):
        return None
    band = min(part.band[0] for part in members), max(part.band[1] for part in members)
    return Part(shape, band, carrier.frequency, how.amplitude, energy)


class Families:
    """The sources among the parts of a record of `count` samples. They are worked out on first use.

    At each of many moments the parts that sound are grouped by a harmonic comb. A part joins the stronger one
    with which it spends the most of its energy, if that is over half: chance groups do not last so long.
    The fundamental is the strongest member's frequency over its usual harmonic number.
    """

    def __init__(self, parts: Sequence[Part], count: int) -> None:
        self._parts, self._count = sorted(parts, key=lambda part: -part.energy), count
        self._ranks = np.argsort(np.argsort([-part.energy for part in parts], kind="stable"))

    def of(self, index: int) -> tuple[int, float]:
        """A part's family, counted from the lowest, and its fundamental; or LONE and its own frequency."""
        return self._found[self._ranks[index]]

    @cached_property
    def _found(self) -> list[tuple[int, float]]:
        powers, groups, numbers = self._groups()
        heads = np.arange(len(powers))
        for index in range(1, len(heads)):
            together = (groups[:index] == groups[index]) @ (powers[index] * (groups[index] != LONE))
            if together.max() > powers[index].sum() / 2:
                heads[index] = heads[together.argmax()]
        fundamentals = {}
        for head in np.flatnonzero(np.bincount(heads) > 1).tolist():
            usual = np.bincount(numbers[head], powers[head] * (groups[head] != LONE)).argmax()
            fundamentals[head] = self._parts[head].frequency / max(1, int(usual))
        order = sorted(fundamentals, key=fundamentals.__getitem__)
        return [
            (order.index(head), fundamentals[head]) if head in fundamentals else (LONE, part.frequency)
            for head, part in zip(heads.tolist(), self._parts, strict=True)
        ]

    def _groups(self) -> tuple[Floats, Ints, Ints]:
        """Each part's power, group and harmonic number at each moment."""
        times = self._count * middles(min(max(self._count // _SPACING, _FEWEST_MOMENTS), _MOST_MOMENTS))
        levels, frequencies = np.array([part.shape.course(times) for part in self._parts]).transpose(1, 0, 2)
        heard = levels > _SILENT * levels.max(axis=1, keepdims=True)
        groups, numbers = np.full(levels.shape, LONE), np.ones(levels.shape, int)
        for moment in range(len(times)):
            lines = np.flatnonzero(heard[:, moment])
            lines = lines[np.argsort(frequencies[lines, moment])]
            frequency, group, pitch = frequencies[lines, moment], np.empty_like(lines), np.empty(len(lines))
            tolerance = _DETUNING * frequency + _BLUR / self._count
            group_harmonics(frequency, np.sqrt(levels[lines, moment]), tolerance, group, pitch)
            groups[lines, moment], numbers[lines, moment] = group, np.rint(frequency / pitch.clip(1e-30))
        return levels**2, groups, numbers
