"""What rules learn of healthy running, and its file."""

import json
import os
from collections.abc import Collection
from pathlib import Path
from typing import Annotated, Any, Self

import msgspec
import numpy as np

from omd_stream.common.atomic import write_atomically
from omd_stream.diagnosis.check import LEARNING, Check, require_range

VERSION = 1
# `Wear` keeps the overall level, and those of this many equal bands.
BANDS = 16
_YEAR = 366 * 86400
_MAX_BYTES = 2**28

_Level = Annotated[float, msgspec.Meta(ge=0)]
_Decibels = Annotated[list[float], msgspec.Meta(min_length=1 + BANDS, max_length=1 + BANDS)]


class KnownMode(msgspec.Struct, frozen=True, order=True):
    frequency: _Level
    amplitude: _Level


class KnownLevels(msgspec.Struct, frozen=True):
    """In dB, overall and then by band: the mean level, and how far over it healthy running scatters."""

    sample_rate: float
    normal: _Decibels
    scatter: _Decibels


class _Version(msgspec.Struct):
    version: int


class Baseline(msgspec.Struct, frozen=True):
    """What `NewMode` and `Wear` learned. Take it from `Monitor.baseline`.

    Attributes:
        channels: By channel, each frequency at which a mode was seen, with its greatest amplitude there.
        pending: Channels that had not been learned yet. The rule goes on to learn them.
        levels: By channel, what `Wear` takes as normal.

    Example:
        >>> x = np.sin(2 * np.pi * 50 * np.arange(8000) / 1000)
        >>> monitor = omd.Monitor(1000, [omd.NewMode(learn=5)], window=1024)
        >>> _ = monitor.push(x)
        >>> monitor.baseline.save("motor.json")
        >>> round(omd.Baseline.load("motor.json").channels[0][0].frequency)
        50
    """

    channels: dict[int, list[KnownMode]]
    pending: list[int] = []
    levels: dict[int, KnownLevels] = {}

    def to_json(self) -> bytes:
        """The file's content."""
        given = {key: value for key, value in msgspec.structs.asdict(self).items() if value}
        document = {"version": VERSION, "channels": {}} | given
        return msgspec.json.format(msgspec.json.encode(document)) + b"\n"

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as JSON. If that fails, the file is left as it was."""
        write_atomically(Path(path), self.to_json())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        with open(path, "rb") as file:
            data = file.read(_MAX_BYTES)
        try:
            text = data.decode(json.detect_encoding(data)).rstrip("\x1a")
            version = msgspec.json.decode(text, type=_Version).version
            if version == VERSION:
                return msgspec.json.decode(text, type=cls)
        except (ValueError, RecursionError) as error:
            raise ValueError(f"{path} is not a baseline ({error}): remove it and learn a new one") from None
        raise ValueError(
            f"{path}: this release reads baseline version {VERSION}, not {version}: upgrade omd-stream"
        )


class Learner(Check):
    """A check that learns each channel before it judges it.

    Attributes:
        known: What it has learned or was given, by channel.
        to_learn: The seconds of signal that each column still needs.
    """

    stage = LEARNING
    kind: str  # The rule's table in a config.
    part: str  # The field of `Baseline` that holds `known`.
    entry: Any  # The type of its values.

    def begin_learning(self, baseline: Baseline | None, seconds: float) -> None:
        if not isinstance(baseline, Baseline | None):
            raise ValueError(f"{baseline!r} is not a Baseline: use Baseline.load(path)")
        given = getattr(baseline, self.part, {})
        for channel in self.channels:
            if baseline and channel not in given and channel not in baseline.pending:
                raise ValueError(
                    f"the baseline has no channel {channel} for {self.kind}: learn a new one from this source"
                )
        self.known: dict[int, Any] = {
            channel: given[channel] for channel in self.channels if channel in given
        }
        self.to_learn = np.array(
            [0.0 if channel in self.known else float(seconds) for channel in self.channels]
        )

    def learned(self) -> Baseline:
        pending = [channel for channel in self.channels if channel not in self.known]
        return msgspec.structs.replace(Baseline({}, pending), **{self.part: dict(self.known)})

    def state(self) -> dict[str, Any]:
        return super().state() | {"known": self.known, "to_learn": self.to_learn.tolist()}

    def restore(self, state: dict[str, Any], *, relearn: bool = False) -> None:
        """With `relearn`, a channel that was done and is not in the baseline given now starts afresh."""
        super().restore(state)
        done = msgspec.convert(state["known"], dict[int, self.entry], str_keys=True)  # type: ignore[name-defined]
        for column, channel in enumerate(self.channels):
            if channel not in self.known and not (relearn and channel in done):
                self.to_learn[column] = state["to_learn"][column]
                self.resume_learning(column, state)
                if channel in done:
                    self.known[channel] = done[channel]

    def resume_learning(self, column: int, state: dict[str, Any]) -> None:
        raise NotImplementedError


def joined(learners: Collection[Learner]) -> Baseline | None:
    """All that these have learned, or None if no channel is done."""
    parts = [learner.learned() for learner in learners]
    modes = dict(sorted(item for part in parts for item in part.channels.items()))
    levels = {channel: known for part in parts for channel, known in part.levels.items()}
    pending = sorted({channel for part in parts for channel in part.pending})
    return Baseline(modes, pending, levels) if modes or levels else None


def require_learning_time(seconds: object) -> None:
    require_range("learn, in seconds,", seconds, 1e-9, _YEAR)
