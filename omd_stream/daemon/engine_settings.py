"""The config's [engine] table."""

import msgspec


class EngineSettings(msgspec.Struct, forbid_unknown_fields=True):
    """`Engine`'s arguments, under the same names."""

    window: int = 4096
    hop: int = 256
    bands: list[tuple[float, float]] | None = None
    basis: str = "slepian"
    latency: int | None = None
    threads: int = 1
    discover: bool = False
    max_modes: int = 32
    search: tuple[float, float] | None = None
    sensitivity: float = 1.0
    near: float | None = None
