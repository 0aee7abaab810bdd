"""Whatever libsndfile reads: WAV, FLAC, OGG, MP3, AIFF and more."""

from collections.abc import Iterator
from pathlib import Path

import soundfile

from omd_stream.common.arrays import Floats
from omd_stream.formats.reader import Reader, Request, block_length, default_names, pick


def open_audio(path: Path, request: Request) -> Reader:
    try:
        info = soundfile.info(path)
    except soundfile.LibsndfileError as error:
        raise ValueError(f"not audio that libsndfile can read ({error.error_string})") from None
    names = default_names(info.channels)
    columns = pick(names, request.channels)

    def blocks() -> Iterator[Floats]:
        with soundfile.SoundFile(path) as file:
            while len(block := file.read(block_length(info.channels), always_2d=True)):
                yield block[:, columns]

    rate = request.sample_rate or float(info.samplerate)
    return Reader(rate, [names[column] for column in columns], [""] * len(columns), blocks)
