"""The sound in what phones, cameras and browsers record, such as M4A and WebM, through PyAV."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from omd_stream.common.arrays import Floats
from omd_stream.common.extras import require
from omd_stream.formats.reader import Reader, Request, block_length, sound_reader, warn, warn_truncated

# FFmpeg's name for each kind, by its first bytes. Left to guess, it would follow playlists to other places.
CONTAINERS = {
    rb"....(?:ftyp|moov|mdat)": "mov",
    rb"\x1aE\xdf\xa3": "matroska",
    rb"\xff[\xf0\xf1\xf8\xf9]": "aac",
    rb"#!AMR": "amr",
    rb"0&\xb2u\x8ef\xcf\x11": "asf",
}
# An encoder's padding, or a length that was rounded, is shorter than this.
_SLACK_SECONDS = 0.25


def open_container(path: Path, request: Request) -> Reader:
    with _opened(path) as container:
        tracks = container.streams.audio
        first = next((frames[0] for _, frames in _decoded(container) if frames), None) if tracks else None
        if first is None:
            raise ValueError("none of its sound can be decoded" if tracks else "it has no sound")
        if len(tracks) > 1:
            warn(f"it has {len(tracks)} sound tracks, and only the first is read")
        rate, channels = first.sample_rate, len(first.layout.channels)
    return sound_reader(rate, channels, lambda: _blocks(path, rate, channels), request)


def _av() -> Any:
    return require("av", "formats", "reading M4A, WebM and their kin")


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    av = _av()
    with path.open("rb") as file:
        head = file.read(8)
    kind = next(kind for mark, kind in CONTAINERS.items() if re.match(mark, head, re.DOTALL))
    # Before release 19, a tag that is not UTF-8 was an error without this.
    lenient = {"metadata_errors": "replace"} if int(av.__version__.partition(".")[0]) < 19 else {}
    try:
        container = av.open(f"file:{path}", format=kind, **lenient)
    except (av.InvalidDataError, EOFError) as error:
        raise ValueError(f"it is damaged, or its recording was never finished ({error.args[1]})") from None
    with container:
        yield container


def _blocks(path: Path, rate: int, channels: int) -> Iterator[Floats]:
    held: list[Floats] = []
    with _opened(path) as container:
        for samples in _frames(container, rate, channels):
            held.append(samples)
            if len(held) * len(samples) >= block_length(channels):
                yield np.concatenate(held)
                held = []
    if held:
        yield np.concatenate(held)


def _decoded(container: Any) -> Iterator[tuple[float, list[Any] | None]]:
    """Each packet's length in seconds, and its frames; None for those of a packet that is damaged."""
    av = _av()
    try:
        for packet in container.demux(container.streams.audio[0]):
            try:
                frames = packet.decode()
            except av.FFmpegError:
                frames = None
            yield float((packet.duration or 0) * (packet.time_base or 0)), frames
    except av.FFmpegError:
        warn_truncated()


def _frames(container: Any, rate: int, channels: int) -> Iterator[Floats]:
    av, track, due = _av(), container.streams.audio[0], None
    # Packed doubles, since PyAV cannot hand over more than seven planes.
    converter = av.AudioResampler(format="dbl")
    lost = usual = 0
    for seconds, frames in _decoded(container):
        changed = any(
            (frame.sample_rate, len(frame.layout.channels)) != (rate, channels) for frame in frames or ()
        )
        if changed and lost > _SLACK_SECONDS * rate:  # A damaged packet can seem to change them, but briefly.
            raise ValueError(f"its rate or its channels change after {due or 0:.6g} s: cut it there")
        if frames is None or changed:
            length = min(round(seconds * rate), rate)  # Matroska rounds it to a millisecond.
            lost += length if length and abs(length - usual) > rate / 1000 else usual
            continue
        for frame in frames:
            start = (due or 0.0) + lost / rate if frame.time is None else frame.time
            if lost:
                warn(f"{lost} samples after {due or 0:.6g} s are damaged, and are read as NaN")
                yield np.broadcast_to(np.nan, (lost, channels))
            if due is not None and (hole := start - due - lost / rate) > _SLACK_SECONDS:
                warn(f"its sound has a hole of {hole:.3g} s after {due:.6g} s, which is closed up")
            due, lost, usual = start + frame.samples / rate, 0, frame.samples
            for packed in converter.resample(frame):
                yield packed.to_ndarray().reshape(-1, channels)
    if track.duration:
        stated = float(track.duration * track.time_base)
    else:  # The whole file's length may be that of its pictures.
        stated = (container.duration or 0) / av.time_base if len(container.streams) == 1 else 0
    guesses = container.format.name in ("aac", "amr")
    if lost or (not guesses and (due or 0) < stated - _SLACK_SECONDS):
        warn_truncated()
