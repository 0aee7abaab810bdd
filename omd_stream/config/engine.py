"""The config's [engine] table."""

from typing import Literal

import msgspec

from omd_stream.stream.resolution import DEFAULT_WINDOW
from omd_stream.stream.shaft.rpm import Rpm, checked_rpm

_DEFAULT_HOP = 256


class EngineSettings(msgspec.Struct, forbid_unknown_fields=True):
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
        return window, min(_DEFAULT_HOP, max(1, window // 4)) if self.hop is None else self.hop

    def at_least(self, window: int) -> "EngineSettings":
        """With this window, doubled until it suits the hop and the latency that were given."""
        while True:
            _, hop = self.window_and_hop(window)
            if window >= hop and (window + hop) // 2 >= (self.latency or 0):
                return msgspec.structs.replace(self, window=window)
            window *= 2
