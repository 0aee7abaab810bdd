"""From a config to its monitor."""

from typing import Any

import msgspec

from omd_stream.config.settings import Config
from omd_stream.diagnosis.monitor import Monitor
from omd_stream.stream.resolution import resolving_window

_LEAST_WINDOW = 64


def build_monitor(config: Config, sample_rate: float, channels: int, longest: int | None = None) -> Monitor:
    """One monitor for the config's engine and rules, with a window that resolves their bands and orders.

    For snapshots, `longest` is their length. A window that is chosen here then fits into them.
    """
    settings, rules = config.engine, config.rules
    bands = [*(settings.bands or ()), *(rule.band for rule in rules.expected)]
    bands += [rule.band for rule in rules.limit if rule.band]
    orders = {*(settings.orders or ()), *(rule.order for rule in rules.limit if rule.order)}
    rpm = settings.rpm or next((rule.rpm for rule in rules.bearing), None)
    resolving = resolving_window(sample_rate, bands, sorted(orders), rpm)
    while longest and resolving > _LEAST_WINDOW and sum(settings.window_and_hop(resolving)) > longest:
        resolving //= 2
    window, hop = settings.window_and_hop(resolving)
    engine: dict[str, Any] = msgspec.structs.asdict(settings) | {"window": window, "hop": hop}
    if settings.bands is None and settings.orders is None:
        engine["discover"] = True
    return Monitor(sample_rate, rules.build(), channels, **engine)
