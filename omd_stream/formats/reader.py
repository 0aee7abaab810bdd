"""What every file format provides, and the choices that a user can make about a file."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path

from omd_stream.common import checks
from omd_stream.common.arrays import Floats
from omd_stream.common.text import suggestion

# Values, over all channels, in one block read from a file.
BLOCK_VALUES = 2**16
# In Hz: from one sample in thirty years to twice what the fastest oscilloscopes take.
MIN_RATE, MAX_RATE = 1e-9, 5e11

# How a message asks for what a file does not tell.
RATE_FLAG = "give the rate in Hz with --rate (sample_rate= in Python)"
CHANNEL_FLAG = "choose by name or index with --channel (channels= in Python)"
TRUNCATED = "the file is truncated or damaged; reading what is there"

Choice = Sequence[int | str] | None

being_read: ContextVar[Path | None] = ContextVar("being_read", default=None)
_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


@dataclass(frozen=True)
class Request:
    sample_rate: float | None = None
    channels: Choice = None


@dataclass(frozen=True)
class Reader:
    """An open recording. `blocks()` yields (samples, channels) arrays, from the start each time."""

    sample_rate: float
    names: list[str]
    units: list[str]
    blocks: Callable[[], Iterator[Floats]]


def checked_rate(rate: object, highest: float = MAX_RATE, name: str = "the rate") -> float:
    if not MIN_RATE <= (hertz := checks.positive(name, rate)) <= highest:
        raise ValueError(f"{name} must be from {MIN_RATE:g} to {highest:g} Hz, not {hertz:g}: check --rate")
    return hertz


def block_length(channels: int) -> int:
    return max(1, BLOCK_VALUES // channels)


def pick(names: Sequence[str], wanted: Choice) -> list[int]:
    """The columns that these names, or indices from 0, stand for."""
    if wanted is None:
        return list(range(len(names)))
    if not wanted:
        raise ValueError(f"no channel is chosen: {CHANNEL_FLAG}")
    return [_column(names, choice) for choice in wanted]


def take(block: Floats, columns: list[int]) -> Floats:
    """These columns, with no copy if they are all that it has."""
    return block if columns == list(range(block.shape[1])) else block.take(columns, axis=1)


def _column(names: Sequence[str], choice: int | str) -> int:
    if names.count(choice) > 1:
        raise ValueError(f"several channels are called {choice!r}: {CHANNEL_FLAG}")
    if choice in names:
        return names.index(choice)
    if isinstance(choice, Integral) or (isinstance(choice, str) and choice.isdecimal()):
        if 0 <= int(choice) < len(names):
            return int(choice)
        raise ValueError(
            f"there is no channel {choice}: channels count from 0 to {len(names) - 1}; {CHANNEL_FLAG}"
        )
    matches = [index for index, name in enumerate(names) if name.casefold() == str(choice).casefold()]
    if len(matches) == 1:
        return matches[0]
    raise ValueError(f"there is no channel {choice!r}: {suggestion(str(choice), names)}; {CHANNEL_FLAG}")


def default_names(channels: int) -> list[str]:
    return [f"ch{index}" for index in range(channels)]


def sound_reader(
    rate: int, channels: int, blocks: Callable[[], Iterator[Floats]], request: Request
) -> Reader:
    """For formats whose channels have no names and one rate."""
    names = default_names(channels)
    columns = pick(names, request.channels)
    return Reader(
        request.sample_rate or float(rate),
        [names[column] for column in columns],
        [""] * len(columns),
        lambda: (take(block, columns) for block in blocks()),
    )


def warn(problem: str) -> None:
    """With the file's name, or Python would show the same warning for the first of many files only."""
    if (collected := _collected.get()) is not None:
        collected.append(problem)
    else:
        warnings.warn(f"{path}: {problem}" if (path := being_read.get()) else problem, stacklevel=2)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Holds back the readers' warnings. Unlike `warnings.catch_warnings`, it leaves other threads alone."""
    collected: list[str] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


def warn_of_default_step(reader: Reader, request: Request) -> None:
    if reader.sample_rate == 1 and not request.sample_rate:
        warn(f"its step is 1 s, which LabVIEW also writes when it knows none; if that is wrong, {RATE_FLAG}")


def warn_truncated() -> None:
    warn(TRUNCATED)
