"""The TOML config, as docs/config.md describes it."""

import logging

import msgspec

from omd_stream.common.arrays import Floats
from omd_stream.config.engine import EngineSettings
from omd_stream.config.filter import FilterSettings
from omd_stream.config.history import HistorySettings
from omd_stream.config.notify import NotifySettings
from omd_stream.config.rules import RuleSettings
from omd_stream.dsp.window_choice import choose_window
from omd_stream.sinks.sink import OutputSettings
from omd_stream.sources.source import SourceSettings
from omd_stream.wire.messages import DEFAULT_ENDPOINT

log = logging.getLogger(__name__)

VERSION = 1


class Section(msgspec.Struct, forbid_unknown_fields=True):
    pass


class PublishSettings(Section):
    """`Publisher`'s arguments, under the same names."""

    endpoint: str = DEFAULT_ENDPOINT
    lossless: bool = False
    secret_key: str | None = None
    clients: list[str] = []
    insecure: bool = False


class ClipSettings(Section):
    folder: str
    before: float = 5.0
    after: float = 2.0
    max_megabytes: float = 500.0


class MetricsSettings(Section):
    port: int = 9556
    host: str = "127.0.0.1"


class LogSettings(Section):
    json: bool = False


class Config(Section):
    version: int = VERSION
    duration: float | None = None
    source: SourceSettings = msgspec.field(default_factory=SourceSettings)
    engine: EngineSettings = msgspec.field(default_factory=EngineSettings)
    publish: PublishSettings = msgspec.field(default_factory=PublishSettings)
    rules: RuleSettings = msgspec.field(default_factory=RuleSettings)
    clips: ClipSettings | None = None
    history: HistorySettings | None = None
    notify: NotifySettings = msgspec.field(default_factory=NotifySettings)
    metrics: MetricsSettings | None = None
    filter: FilterSettings = msgspec.field(default_factory=FilterSettings)
    output: OutputSettings = msgspec.field(default_factory=OutputSettings)
    log: LogSettings = msgspec.field(default_factory=LogSettings)

    @property
    def wants_window_chosen(self) -> bool:
        """Whether the signal decides. Bands and orders have their needs, and rules need one that lasts."""
        engine, rules = self.engine, self.rules
        if engine.bands or engine.orders or rules.limit or rules.expected:
            return False
        return engine.window == "auto" or (engine.window is None and rules == RuleSettings())

    def with_chosen_window(self, samples: Floats, fs: float) -> "Config":
        """A copy with the window that suits these samples, shape (samples, channels)."""
        engine = self.engine.at_least(choose_window(samples, fs))
        window, _ = engine.window_and_hop()
        log.info(
            "chose a window of %d samples (%.3g s) for this signal; --window sets it", window, window / fs
        )
        return msgspec.structs.replace(self, engine=engine)
