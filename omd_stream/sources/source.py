"""What a source of samples provides, and the settings that describe one."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import msgspec
from numpy.typing import ArrayLike

# How long a source waits for data before it looks whether it has been closed.
POLL_SECONDS = 0.1


class SourceSettings(msgspec.Struct, forbid_unknown_fields=True):
    """The config's [source] table; docs/sources.md explains each key."""

    name: str = "demo"
    rate: float | None = None
    channels: int | None = None
    select: list[int | str] | None = None
    names: list[str] | None = None
    units: str | list[str] | None = None
    scale: float | list[float] = 1.0
    format: str | None = None
    baud: int = 115200
    timeout: float = 3.0
    backlog: float = 5.0
    topic: str = ""
    range: tuple[float, float] = (-10.0, 10.0)
    terminal: str = "default"
    sensitivity: float | None = None
    options: dict[str, Any] = msgspec.field(default_factory=dict)
    current: float | None = None
    overdue: float | None = None


def required_rate(settings: SourceSettings, what: str) -> float:
    if settings.rate is None:
        raise ValueError(
            f"{what} need a sample rate: give it in Hz with --rate (rate in the config's [source])"
        )
    return settings.rate


class Source(ABC):
    """Making a source checks its settings and learns its rate. Samples flow only once `blocks` is called."""

    sample_rate: float
    names: Sequence[str]
    units: Sequence[str] = ()
    # A live source has its own clock and cannot wait. Any other is paced, and never loses a sample.
    live = False
    # Whether a new source should be made when this one dies or freezes.
    reopens = False
    # Whether the source has applied `select` itself.
    selects = False
    # Whether it may write again to an array that it has yielded.
    reuses_blocks = False
    # Whether the sender keeps what we are not ready for, so that even a live source may be left waiting.
    holds_back = False
    # Whether it is a pipe, whose writer may or may not have a clock.
    piped = False
    # The name of the hardware that was opened, if `settings.name` does not tell it.
    device = ""
    # Lines or messages that could not be read; and why, as long as the latest one could not.
    malformed = 0
    rejecting = ""

    @abstractmethod
    def blocks(self) -> Iterator[ArrayLike | int]:
        """Yield (samples, channels) arrays, and an int for samples lost here: 0 if the count is unknown."""

    def close(self) -> None:  # noqa: B027 (most sources hold nothing)
        """Let go of the device. May be called from another thread, to interrupt `blocks`."""
