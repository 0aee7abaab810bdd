"""From a config to its monitor."""

import msgspec

from omd_stream.daemon.config import Config
from omd_stream.diagnosis.monitor import Monitor


def build_monitor(config: Config, sample_rate: float, channels: int) -> Monitor:
    """One monitor for the config's engine and rules: `push` returns alarms, and leaves modes in `frames`."""
    engine = msgspec.structs.asdict(config.engine)
    if config.engine.bands is None:
        engine["discover"] = True
    return Monitor(sample_rate, config.rules.build(), channels, **engine)
