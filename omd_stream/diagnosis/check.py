"""What all rules share, and the two kinds of check that they set up for each channel."""

import math
from abc import ABC, abstractmethod
from numbers import Real
from typing import NamedTuple

import msgspec

from omd_stream.common import checks
from omd_stream.common.arrays import Band, Floats
from omd_stream.diagnosis.alarm import Alarm
from omd_stream.diagnosis.latch import Latch
from omd_stream.stream.frame import Frame

_LONGEST_NAME = 100


class Setup(NamedTuple):
    """The monitor's sample rate, and its engine's settings."""

    fs: float
    window: int
    hop: int
    bands: list[Band]


class FrameCheck(ABC):
    """Judges the engine's modes."""

    latches: list[Latch]

    @abstractmethod
    def take(self, frame: Frame, index: int) -> list[Alarm]:
        """Judge a frame that has no gap. `index` is that of the newest sample in its window."""


class WindowCheck(ABC):
    """Judges the newest `length` samples, every `step` samples."""

    latches: list[Latch]
    length: int
    step: int

    @abstractmethod
    def take(self, samples: Floats, index: int) -> list[Alarm]:
        """Judge a window that has no gap. `index` is that of its newest sample."""


class Rule(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    name: str = ""
    channel: int | None = None
    hold: float = 1.0

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or len(self.name) > _LONGEST_NAME:
            raise ValueError(f"a rule's name is text of up to {_LONGEST_NAME} characters")
        if self.channel is not None:
            checks.whole("channel", self.channel, 0, checks.MAX_CHANNELS - 1)
        require_range("hold", self.hold, 0)

    def _check(self, setup: Setup, channel: int) -> FrameCheck | WindowCheck:
        raise NotImplementedError

    def _latch(self, kind: str, channel: int, period: float, least_hold: float = 0.0) -> Latch:
        return Latch(
            f"{self.name}_{kind}" if self.name else kind, channel, max(self.hold, least_hold), period
        )


def require_range(name: str, value: object, least: float, below: float = math.inf) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= float(value) < below:
        upper = "" if below == math.inf else f" and below {below:g}"
        raise ValueError(f"{name} must be a finite number, at least {least:g}{upper}, not {value!r}")
