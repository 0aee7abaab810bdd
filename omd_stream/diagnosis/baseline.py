"""The modes of healthy running, and the rule that notices others."""

import json
import math
import os
from bisect import bisect_left, bisect_right
from pathlib import Path
from typing import Annotated, Self

import msgspec

from omd_stream.common import checks
from omd_stream.common.atomic import write_atomically
from omd_stream.diagnosis.alarm import Alarm
from omd_stream.diagnosis.check import FrameCheck, Rule, Setup, require_range
from omd_stream.diagnosis.latch import Evidence
from omd_stream.stream.frame import Frame

VERSION = 1
_MAX_BYTES = 2**28
# An active alarm clears only well inside the tolerance and the amplitude limit.
_HYSTERESIS = 0.8
# Now and then noise passes for a mode, for as long as it stays in the window.
_LEAST_WINDOWS = 3
_WORDING = "a mode at {frequency:.6g} Hz has amplitude {value:.4g}; the baseline allows {limit:.4g} there"
_GONE = "the mode at {frequency:.6g} Hz is no longer new"

_Level = Annotated[float, msgspec.Meta(ge=0)]


class KnownMode(msgspec.Struct, frozen=True, order=True):
    frequency: _Level
    amplitude: _Level


class _Version(msgspec.Struct):
    version: int


class Baseline(msgspec.Struct, frozen=True):
    """What `NewMode` learned. Take it from `Monitor.baseline`.

    Attributes:
        channels: By channel, each frequency at which a mode was seen, with its greatest amplitude there.
    """

    channels: dict[int, list[KnownMode]]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as JSON. If that fails, the file is left as it was."""
        document = msgspec.json.encode({"version": VERSION, "channels": self.channels})
        write_atomically(Path(path), msgspec.json.format(document) + b"\n")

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


class NewMode(Rule, frozen=True):
    """Raises `new_mode` while the engine finds a mode that healthy running did not have.

    Args:
        baseline: What healthy running has. Without one, it is learned from the start of the stream.
        learn: For how many seconds of signal to learn. No alarm is raised meanwhile.
        tolerance: How far a known mode may move, as a share of its frequency; at least two bins.
        growth: A mode counts as new when it is this many times as strong as any known one there.
        min_amplitude: Weaker modes are ignored.
        name, channel, hold: As for `Limit`. The hold is at least three windows.
    """

    baseline: Baseline | None = None
    learn: float = 60.0
    tolerance: float = 0.02
    growth: float = 4.0
    min_amplitude: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.positive("learn", self.learn)
        require_range("tolerance", self.tolerance, 0, 1)
        require_range("growth", self.growth, 1.5)
        require_range("min_amplitude", self.min_amplitude, 0)

    def _check(self, setup: Setup, channel: int) -> FrameCheck:
        return NewModeCheck(self, setup, channel)


class NewModeCheck(FrameCheck):
    def __init__(self, rule: NewMode, setup: Setup, channel: int) -> None:
        self._rule, self._fixed, self._bin = rule, len(setup.bands), setup.fs / setup.window
        self._to_learn = math.ceil(rule.learn * setup.fs / setup.hop)
        self._strongest: dict[int, KnownMode] = {}  # By bin.
        self._gone = Evidence(0, 0, 0, (0, 0), _GONE)
        self.known: list[KnownMode] | None = None
        if rule.baseline is not None:
            if not isinstance(rule.baseline, Baseline):
                raise ValueError(f"{rule.baseline!r} is not a Baseline: use Baseline.load(path)")
            if channel not in rule.baseline.channels:
                raise ValueError(f"the baseline has no channel {channel}: learn a new one from this source")
            self.known = sorted(rule.baseline.channels[channel])
        least_hold = _LEAST_WINDOWS * setup.window / setup.fs
        self.latches = [rule._latch("new_mode", channel, setup.hop / setup.fs, least_hold)]

    def take(self, frame: Frame, index: int) -> list[Alarm]:
        if self.known is None:
            self._learn(frame)
            return []
        (latch,) = self.latches
        share = _HYSTERESIS if latch.active else 1.0
        strangers = [
            Evidence(mode.frequency, mode.amplitude, limit, mode.band, _WORDING)
            for mode in frame.modes[self._fixed :]
            if mode.amplitude > share * (limit := self._allowed(self.known, mode.frequency, share))
        ]
        strongest = max(strangers, key=lambda stranger: stranger.value, default=self._gone)
        if not latch.active:  # The all-clear names the mode that raised the alarm.
            self._gone = strongest._replace(value=0.0, wording=_GONE)
        return latch.judge(bool(strangers), index, strongest)

    def _learn(self, frame: Frame) -> None:
        for mode in frame.modes[self._fixed :]:
            place = round(mode.frequency / self._bin)
            if place not in self._strongest or mode.amplitude > self._strongest[place].amplitude:
                self._strongest[place] = KnownMode(max(mode.frequency, 0.0), mode.amplitude)
        self._to_learn -= 1
        if self._to_learn <= 0:
            self.known = sorted(self._strongest.values())

    def _allowed(self, known: list[KnownMode], frequency: float, share: float) -> float:
        reach = share * max(self._rule.tolerance * frequency, 2 * self._bin)
        first = bisect_left(known, KnownMode(frequency - reach, 0))
        near = known[first : bisect_right(known, KnownMode(frequency + reach, math.inf))]
        strongest = max((mode.amplitude for mode in near), default=0.0)
        return max(self._rule.growth * strongest, self._rule.min_amplitude)
