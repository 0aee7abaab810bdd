"""The TOML config, as docs/config.md describes it."""

import logging
from typing import Literal

import msgspec

from omd_stream.common.arrays import Floats
from omd_stream.config.rules import RuleSettings
from omd_stream.dsp.window_choice import choose_window
from omd_stream.sinks.sink import OutputSettings
from omd_stream.sources.source import SourceSettings
from omd_stream.stream.resolution import DEFAULT_WINDOW
from omd_stream.stream.shaft.rpm import Rpm, checked_rpm
from omd_stream.wire.messages import DEFAULT_ENDPOINT

log = logging.getLogger(__name__)

VERSION = 1
_DEFAULT_HOP, _HOPS_PER_WINDOW, _LEAST_CYCLES = 256, 4, 8


class Section(msgspec.Struct, forbid_unknown_fields=True):
    pass


class EngineSettings(Section):
    """`Engine`'s arguments, under the same names. With no window, one is chosen for bands or signal."""

    window: int | Literal["auto"] | None = None
    hop: int | None = None
    bands: list[tuple[float, float]] | None = None
    basis: str = "slepian"
    latency: int | None = None
    threads: int = 1
    discover: bool = False
    max_modes: int = 32
    search: tuple[float, float] | None = None
    sensitivity: float = 1.0
    near: float | None = None
    memory: float = 60
    orders: list[float] | None = None
    rpm: Rpm | None = None
    shared: bool = False

    def __post_init__(self) -> None:
        if isinstance(self.rpm, dict):
            self.rpm = checked_rpm(self.rpm)

    def window_and_hop(self, resolving: int = DEFAULT_WINDOW) -> tuple[int, int]:
        """The default hop shrinks with a short window, so that a user can set the window alone."""
        window = self.window if isinstance(self.window, int) else resolving
        return window, min(_DEFAULT_HOP, max(1, window // _HOPS_PER_WINDOW)) if self.hop is None else self.hop

    def suited(self, window: int, fs: float) -> "EngineSettings":
        """With this window, doubled until it suits the hop, the latency and the frequencies asked for."""
        lowest = self.near or (self.search[0] if self.search else 0)
        cycles = _LEAST_CYCLES * fs / lowest if lowest > 0 else 0
        wanted = min(DEFAULT_WINDOW, max(cycles, _HOPS_PER_WINDOW * (self.hop or 0)))
        while True:
            _, hop = self.window_and_hop(window)
            if window >= max(wanted, hop) and (window + hop) // 2 >= (self.latency or 0):
                return msgspec.structs.replace(self, window=window)
            window *= 2


class FilterSettings(Section):
    """`Filter`'s arguments, under the same names. A band whose high edge is `inf` reaches Nyquist."""

    window: int | None = None
    hop: int | None = None
    keep: list[tuple[float, float]] | None = None
    remove: list[tuple[float, float]] | None = None
    hum: float | list[float] | Literal["auto"] | None = None
    harmonics: int | Literal["auto"] = "auto"
    shared: bool = False
    whistle: bool = False
    denoise: bool = False
    latency: int | None = None
    follow: bool = False
    max_modes: int = 32
    sensitivity: float = 1.0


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


class HistorySettings(Section):
    file: str
    max_megabytes: float = 1000.0


class NotifySettings(Section):
    """docs/daemon.md explains each key."""

    urls: list[str] = []
    name: str = ""
    down_after: float = 10.0
    burst: int = 5
    interval: float = 30.0
    retries: int = 12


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
        engine = self.engine.suited(choose_window(samples, fs), fs)
        window, _ = engine.window_and_hop()
        log.info(
            "chose a window of %d samples (%.3g s) for this signal; --window sets it", window, window / fs
        )
        return msgspec.structs.replace(self, engine=engine)
