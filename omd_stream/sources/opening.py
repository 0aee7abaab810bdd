"""From a source's name to the source."""

from omd_stream.common import checks
from omd_stream.sources.demo import Demo
from omd_stream.sources.microphone import Microphone
from omd_stream.sources.player import Player
from omd_stream.sources.source import Source, SourceSettings


def open_source(settings: SourceSettings) -> Source:
    if settings.rate is not None:
        checks.positive("the rate", settings.rate)
    if settings.channels is not None:
        checks.whole("channels", settings.channels, 1, checks.MAX_CHANNELS)
    kind, _, rest = settings.name.partition(":")
    if settings.name == "demo":
        return Demo(settings)
    if kind == "mic":
        return Microphone(settings, rest)
    return Player(settings)
