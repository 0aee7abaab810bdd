"""The program of a worker process: it takes one recording after another through the engine and the rules."""

import math
import os
import pickle
import queue
import sys
import threading
import warnings
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import chain

import msgspec
import numpy as np

from omd_stream import __version__
from omd_stream.archive.intervals import LOOKS_PER_SECOND, MOST_PASSING_MODES, Intervals, Trends
from omd_stream.archive.records import AlarmRow, Result, Task
from omd_stream.common.arrays import Floats
from omd_stream.common.text import printable
from omd_stream.config.rules import RuleSettings
from omd_stream.config.settings import Config
from omd_stream.daemon.monitoring import build_monitor
from omd_stream.diagnosis.alarm import Alarm
from omd_stream.sources.opening import Channels, open_source
from omd_stream.sources.source import Source

# The window is chosen from so much of a file.
_HEARD_SECONDS, _HEARD_SAMPLES, _MOST_HEARD_VALUES = 60.0, 2**15, 2**23


def analyze(task: Task) -> Result:
    """Never raises: whatever goes wrong is the result's `error`."""
    path = os.fsdecode(task.path)

    def worded(problem: object) -> str:
        return printable(str(problem).removeprefix(f"{path}: "))

    if task.release != __version__:
        return Result(f"the worker has omd-stream {__version__}: install {task.release} there")
    if not os.path.isfile(path):
        return Result(f"the worker sees no file at {printable(path)}: give all machines the same folders")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            with closing(open_source(msgspec.structs.replace(task.config.source, name=path))) as source:
                result = _follow(source, task)
        except Exception as error:
            return Result(worded(error) or type(error).__name__)
    result.warnings = list(dict.fromkeys(worded(warning.message) for warning in caught))
    return result


def _follow(source: Source, task: Task) -> Result:
    channels, fs = Channels(source, task.config.source), source.sample_rate
    items: Iterator[Floats | int] = (
        item if isinstance(item, int) else channels.convert(item) for item in source.blocks()
    )
    config = task.config
    if config.wants_window_chosen:
        config, items = _with_chosen_window(config, items, fs)
    monitor = build_monitor(config, fs, len(channels.names))
    monitor.waves = False
    modes = Intervals(channels.names, channels.units, fs, monitor.hop, task.interval, len(monitor.bands))
    trends, step = Trends(channels.names, task.interval), math.ceil(fs / LOOKS_PER_SECOND)
    alarms: list[Alarm] = []
    dead: dict[int, str] = {}
    judged: set[tuple[str, int]] = set()
    samples = gaps = 0
    for item in _pieces(items, step if config.rules != RuleSettings() else None):
        alarms += monitor.skip(item) if isinstance(item, int) else monitor.push(item)
        samples += item if isinstance(item, int) else len(item)
        if monitor.readings:
            gaps += int(monitor.readings.gap.sum())
            modes.take(monitor.readings)
        if samples % step == 0:
            trends.take(monitor.values, samples / fs)
            judged |= set(monitor.possible).difference(monitor.unjudged)
        dead |= monitor.sensor_faults
    alarms += monitor.flush()  # Its last windows run past the end, so they give no rows of modes.
    trends.take(monitor.values, samples / fs)
    result = Result(
        "", fs, samples / fs, modes.finish(), _episodes(alarms, channels.names, fs), [], trends.finish()
    )
    result.window, result.chose_window = monitor.window, task.config.wants_window_chosen

    if samples < monitor.window + monitor.hop:
        short = f"its {samples} samples are fewer than a window and a hop"
        if not result.values:
            raise ValueError(f"{short}: lower --window")
        _warn(f"{short}, so it has no modes: lower --window for those")
    if gaps:
        _warn(f"{gaps} frames hold missing values, and are left out")
    for channel, fault in dead.items():
        _warn(f"channel {channels.names[channel]} is {fault} for some or all of the time")
    for (name, channel), reason in monitor.reasons.items():
        if (name, channel) not in judged:
            _warn(f"{name} was never judged on {channels.names[channel]}: {reason}")
    if modes.left_out:
        _warn(
            f"{modes.left_out} brief modes are left out, beyond the {MOST_PASSING_MODES} strongest of an "
            "interval: a shorter --interval keeps more"
        )
    return result


def _with_chosen_window(
    config: Config, items: Iterator[Floats | int], fs: float
) -> tuple[Config, Iterator[Floats | int]]:
    """By the file's beginning. Also returns the items, from the first again."""
    heard: deque[Floats | int] = deque()
    length = values = 0
    for item in items:
        heard.append(item)
        if not isinstance(item, int):
            length, values = length + len(item), values + item.size
        if length >= max(_HEARD_SECONDS * fs, _HEARD_SAMPLES) or values >= _MOST_HEARD_VALUES:
            break
    if not length:
        return config, iter(heard)
    samples = np.concatenate([item for item in heard if not isinstance(item, int)])
    chosen = config.with_chosen_window(samples, fs)
    if sum(chosen.engine.window_and_hop()) > length:  # A short file must hold a hop as well.
        chosen = config.with_chosen_window(samples[: length // 2 + 1], fs)
    return chosen, chain((heard.popleft() for _ in range(len(heard))), items)


def _pieces(items: Iterator[Floats | int], step: int | None) -> Iterator[Floats | int]:
    """Blocks and losses, with the blocks cut at each multiple of `step` samples."""
    done = 0
    for item in items:
        if isinstance(item, int):
            done += item
            yield item
        else:
            yield from np.split(item, range(step - done % step, len(item), step)) if step else [item]
            done += len(item)


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=1)


def _episodes(changes: list[Alarm], names: Sequence[str], fs: float) -> list[AlarmRow]:
    """A row for each time that an alarm was raised, with the evidence of that moment."""
    rows, active = [], {}
    for alarm in changes:
        key, seconds = (alarm.name, alarm.channel), alarm.start / fs
        if alarm.active:
            low, high = alarm.band
            active[key] = AlarmRow(
                channel=alarm.channel,
                channel_name=names[alarm.channel],
                alarm=alarm.name,
                raised=seconds,
                cleared=None,
                frequency=float(alarm.frequency),
                value=float(alarm.value),
                limit=float(alarm.limit),
                band_low=float(low),
                band_high=float(high),
                detail=alarm.detail,
            )
            rows.append(active[key])
        else:
            active.pop(key).cleared = seconds
    return rows


def main() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Whatever a library prints must not be taken for a result.
    tasks: queue.SimpleQueue[Task] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                tasks.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)  # The parent has gone, perhaps in the middle of a file.

    threading.Thread(target=listen, daemon=True).start()
    while True:
        pickle.dump(analyze(tasks.get()), answers)
        answers.flush()


if __name__ == "__main__":
    main()
