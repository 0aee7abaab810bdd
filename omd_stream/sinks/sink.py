"""What a taker of samples provides, and the settings that describe one."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import msgspec

from omd_stream.common.arrays import Floats, within_float32


class OutputSettings(msgspec.Struct, forbid_unknown_fields=True):
    """The config's [output] table; docs/filtering.md explains each key."""

    name: str = "speaker"
    format: str | None = None
    buffer: float = 0.02
    lossless: bool = False
    secret_key: str | None = None
    clients: list[str] = []
    insecure: bool = False

    @property
    def kind(self) -> str:
        """One of "speaker", "zmq" and "file", which includes standard output."""
        prefix = self.name.partition(":")[0]
        return prefix if prefix in ("speaker", "zmq") else "file"


@dataclass(frozen=True)
class Signal:
    """What will be written. A live signal has its own clock, and cannot wait."""

    sample_rate: float
    names: Sequence[str]
    live: bool = False


class Sink(ABC):
    """Making a sink checks its settings and opens it."""

    # Where the samples go, for the log.
    place: str

    @abstractmethod
    def write(self, block: Floats) -> None:
        """Take a (samples, channels) array."""

    def write_tail(self, block: Floats) -> None:
        """Take the last samples, which come all at once even from a live signal."""
        self.write(block)

    @abstractmethod
    def close(self) -> None:
        """Deliver what is held, and let go."""

    def counts(self) -> dict[str, int]:
        """What went wrong so far, by the name to show."""
        return {}


def float32(block: Floats) -> bytes:
    return within_float32(block).astype("<f4").tobytes()
