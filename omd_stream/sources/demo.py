"""A machine-like signal that needs no hardware."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from omd_stream.common.arrays import Floats
from omd_stream.formats.reader import default_names
from omd_stream.sources.source import Source, SourceSettings

DEFAULT_RATE = 48000.0
_BLOCK = 1024


def machine(time: Floats) -> Floats:
    """A steady shaft tone, a gear that sweeps, a whine that comes and goes, and a drifting offset."""
    shaft = 0.5 * np.sin(2 * np.pi * 440 * time)
    gear = 0.3 * np.sin(2 * np.pi * 1200 * time - 300 * 12 * np.cos(2 * np.pi * time / 12))
    whine = 0.2 * np.clip(8 * np.sin(2 * np.pi * time / 8), 0, 1) * np.sin(2 * np.pi * 2500 * time)
    return shaft + gear + whine + 0.2 + 0.1 * np.sin(2 * np.pi * time / 5)


class Demo(Source):
    def __init__(self, settings: SourceSettings) -> None:
        self.sample_rate = settings.rate or DEFAULT_RATE
        self.names = default_names(settings.channels or 1)

    def blocks(self) -> Iterator[Floats]:
        noise = np.random.default_rng(0)
        # At a low rate the machine runs slower, so that nothing aliases.
        rate = max(self.sample_rate, 6000)
        for start in count(0, _BLOCK):
            clean = machine((start + np.arange(_BLOCK)) / rate)
            yield clean[:, None] + 0.02 * noise.standard_normal((_BLOCK, len(self.names)))
