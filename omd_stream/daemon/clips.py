"""Saving the signal around each alarm, within a disk limit."""

import io
import logging
import queue
import re
import threading
from collections import deque
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
import numpy as np
import soundfile

from omd_stream.common import checks
from omd_stream.common.arrays import Floats, within_float32
from omd_stream.common.atomic import remove_partial_files, write_atomically
from omd_stream.config.settings import ClipSettings
from omd_stream.diagnosis.alarm import Alarm
from omd_stream.diagnosis.check import require_range
from omd_stream.stream.limits import require_memory

log = logging.getLogger(__name__)

VERSION = 1
# The folder may hold other people's files, and only these are ever counted or removed.
_OWN_FILE = re.compile(r"(clip-\d{8}T\d{6}\.\d{6}Z-[\w-]*)\.(wav|json)(\.\w+\.partial)?", re.ASCII)
_MOST_WAITING = 16
_CLOSE_SECONDS = 3
_HEADER_BYTES = 2000
_LONGEST_SECONDS = 1e9
# A clock that goes back by more was wrong before.
_CLOCK_STEP = timedelta(minutes=1)


class _Clip(NamedTuple):
    alarm: Alarm
    path: Path
    first: int = 0
    samples: Any = None


def is_clip(name: str) -> bool:
    """Whether this is the bare name of a clip's sound file."""
    return bool(_OWN_FILE.fullmatch(name)) and name.endswith(".wav")


class Clips:
    """A thread does the writing, so that a slow or full disk holds nothing up.

    Attributes:
        problem: Why the latest clip could not be saved, or "".
    """

    def __init__(self, settings: ClipSettings, fs: float, channels: int) -> None:
        require_range("clips.before", settings.before, 0, _LONGEST_SECONDS)
        require_range("clips.after", settings.after, 0, _LONGEST_SECONDS)
        self._before, self._after = round(settings.before * fs), round(settings.after * fs)
        self._limit = 1e6 * checks.positive("clips.max_megabytes", settings.max_megabytes)
        length = self._before + self._after + 1
        require_memory(4 * length * (2 * channels + _MOST_WAITING))
        if (size := 4 * length + _HEADER_BYTES) > self._limit:
            raise ValueError(
                f"one clip takes {size / 1e6:.3g} MB: raise clips.max_megabytes, or shorten the clips"
            )
        self.folder, self._fs, self.problem = Path(settings.folder).absolute(), fs, ""
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:  # The alarms matter more than their clips.
            self._fail(f"cannot make the folder for clips, and will try again at each alarm: {error}")
        remove_partial_files(self.folder, "clip-*Z-*")
        self._named_at = datetime.now(UTC)
        # Twice a clip, so that a piece as long as one never overwrites what is still wanted.
        self._ring = np.zeros((2 * length, channels), np.float32)
        self._received = 0
        self._pending: deque[_Clip] = deque()
        self._jobs: queue.Queue[_Clip | None] = queue.Queue()
        self._writer = threading.Thread(target=self._write_all, name="omd-clips", daemon=True)
        self._writer.start()

    def take(self, item: Floats | int, alarms: list[Alarm]) -> dict[Alarm, Path]:
        """A block or a count of lost samples, with the alarms that it caused. Returns their clips-to-be."""
        paths = {alarm: self._name(alarm) for alarm in alarms if alarm.active}
        self._pending.extend(_Clip(alarm, path) for alarm, path in paths.items())
        size, jumped = len(self._ring), 0
        if isinstance(item, int):
            jumped = max(0, item - size)
            item = np.broadcast_to(np.nan, (item - jumped, self._ring.shape[1]))
        while len(item):
            position = self._received % size
            piece = item[: min(size // 2, size - position)]
            self._ring[position : position + len(piece)] = within_float32(piece)
            self._received += len(piece)
            item = item[len(piece) :]
            while self._pending and self._pending[0].alarm.start + self._after < self._received:
                self._cut(self._pending.popleft())
        self._received += jumped
        return paths

    def take_snapshot(self, samples: Floats, first: int, alarms: list[Alarm]) -> dict[Alarm, Path]:
        """As `take`, for a record that stands alone and begins at this index. A long one is cut."""
        paths = {alarm: self._name(alarm) for alarm in alarms if alarm.active}
        for alarm, path in paths.items():
            own = within_float32(samples[: len(self._ring) // 2, alarm.channel]).astype(np.float32)
            self._queue(_Clip(alarm, path, first, own))
        return paths

    def close(self) -> None:
        while self._pending:
            self._cut(self._pending.popleft())
        self._jobs.put(None)
        self._writer.join(_CLOSE_SECONDS)

    def _name(self, alarm: Alarm) -> Path:
        # Names must differ and sort by age, even on a coarse clock.
        now, soonest = datetime.now(UTC), self._named_at + timedelta(microseconds=1)
        self._named_at = soonest if now < soonest < now + _CLOCK_STEP else now
        label = re.sub(r"[^\w-]", "_", alarm.name, flags=re.ASCII)
        return self.folder / f"clip-{self._named_at:%Y%m%dT%H%M%S.%fZ}-ch{alarm.channel}-{label}.wav"

    def _cut(self, clip: _Clip) -> None:
        alarm = clip.alarm
        first = max(0, alarm.start - self._before)
        indices = np.arange(first, min(self._received, alarm.start + self._after + 1))
        self._queue(clip._replace(first=first, samples=self._ring[indices % len(self._ring), alarm.channel]))

    def _queue(self, clip: _Clip) -> None:
        if self._jobs.qsize() < _MOST_WAITING:
            self._jobs.put(clip)
        else:
            self._fail(
                f"no clip of {clip.alarm.name} on channel {clip.alarm.channel}: the disk is not keeping up"
            )

    def _write_all(self) -> None:
        while clip := self._jobs.get():
            try:
                self._write(clip)
            except (OSError, soundfile.SoundFileError) as error:
                self._fail(f"cannot save the signal around {clip.alarm.name}: {error}")
            else:
                log.info("saved the signal around %s as %s", clip.alarm.name, clip.path)
                self.problem = ""

    def _fail(self, problem: str) -> None:
        log.warning("%s", problem)
        self.problem = problem

    def _write(self, clip: _Clip) -> None:
        sound = io.BytesIO()
        soundfile.write(sound, clip.samples, max(1, round(self._fs)), "FLOAT", format="WAV")
        facts = {"version": VERSION, "sample_rate": self._fs, "start": clip.first, "alarm": clip.alarm}
        files = {".json": msgspec.json.encode(facts), ".wav": sound.getvalue()}
        self.folder.mkdir(parents=True, exist_ok=True)
        self._make_room(sum(map(len, files.values())), clip.path.name)
        for suffix, data in files.items():
            write_atomically(clip.path.with_suffix(suffix), data)

    def _make_room(self, needed: int, newest: str) -> None:
        """Clips that a wrong clock dated after the newest go first, or they would outlast all others."""
        clips: dict[str, list[Path]] = {}
        for path in sorted(self.folder.iterdir(), key=lambda path: (path.name < newest, path.name)):
            if own := _OWN_FILE.fullmatch(path.name):
                clips.setdefault(own[1], []).append(path)
        used = sum(path.stat().st_size for paths in clips.values() for path in paths)
        for oldest in clips.values():
            if used + needed <= self._limit:
                break
            for path in oldest:
                used -= path.stat().st_size
                path.unlink()
