"""A file that stands in for a device."""

from collections.abc import Iterator
from pathlib import Path

from omd_stream.common.arrays import Floats
from omd_stream.formats.reader import Request
from omd_stream.formats.recording import open_recording
from omd_stream.sources.source import Source, SourceSettings


class Player(Source):
    selects = True

    def __init__(self, settings: SourceSettings) -> None:
        self._reader = open_recording(Path(settings.name), Request(settings.rate, settings.select))
        self.sample_rate, self.names, self.units = (
            self._reader.sample_rate,
            self._reader.names,
            self._reader.units,
        )

    def blocks(self) -> Iterator[Floats]:
        return self._reader.blocks()
