"""The config's [filter] table."""

from typing import Literal

import msgspec


class FilterSettings(msgspec.Struct, forbid_unknown_fields=True):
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
