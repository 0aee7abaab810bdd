"""From the parts of a message to its checked content."""

from typing import NamedTuple

import msgspec
import numpy as np

from omd_stream.common.arrays import Floats
from omd_stream.stream.readings import Readings
from omd_stream.wire import messages, packing


class Message(NamedTuple):
    endpoint: str
    header: messages.Header
    rows: Floats | None = None  # A wave's.
    arrays: packing.Arrays | None = None
    readings: Readings | None = None
    alarm: messages.AlarmRecord | None = None


class _Version(msgspec.Struct):
    version: int


_VERSION = msgspec.json.Decoder(_Version)
_ALARM = msgspec.json.Decoder(messages.AlarmRecord)
_DECODERS: dict[bytes, msgspec.json.Decoder[messages.Header]] = {
    b"readings": msgspec.json.Decoder(messages.ReadingsHeader),
    b"summary": msgspec.json.Decoder(messages.Summary),
    b"wave": msgspec.json.Decoder(messages.Wave),
    b"samples": msgspec.json.Decoder(messages.Samples),
    b"values": msgspec.json.Decoder(messages.Values),
    b"spectrum": msgspec.json.Decoder(messages.Spectrum),
    b"alarm": msgspec.json.Decoder(messages.Header),
    b"status": msgspec.json.Decoder(messages.Status),
}


def decode(endpoint: str, parts: list[bytes]) -> Message | None:
    """None for a topic that this release does not know.

    Raises:
        NewerVersionError: The publisher speaks a later major version.
        ValueError: The message is malformed.
    """
    decoder = _DECODERS.get(parts[0].partition(b"/")[0])
    if decoder is None:
        return None
    if len(parts) < 2 or len(parts[1]) > messages.MAX_HEADER_BYTES:
        raise ValueError("the header is missing or too long")
    try:
        version = _VERSION.decode(parts[1]).version
        if version > messages.VERSION:
            raise messages.NewerVersionError(
                f"{endpoint}: the publisher uses wire format version {version}, and this release reads "
                f"version {messages.VERSION}: upgrade omd-stream here"
            )
        header = decoder.decode(parts[1])
        alarm = _ALARM.decode(parts[1]) if type(header) is messages.Header else None
    except (msgspec.DecodeError, RecursionError) as error:
        raise ValueError(str(error)) from error
    has_data = isinstance(header, messages.Wave | messages.ArrayHeader)
    if version != messages.VERSION or len(parts) != 2 + has_data:
        raise ValueError("wrong version or number of parts")
    if isinstance(header, messages.Wave):
        return Message(endpoint, header, rows=_rows(header, parts[2]))
    if not isinstance(header, messages.ArrayHeader):
        return Message(endpoint, header, alarm=alarm)
    arrays = packing.unpack(header.arrays, parts[2])
    if isinstance(header, messages.ReadingsHeader):
        return Message(endpoint, header, arrays=arrays, readings=packing.readings_of(header, arrays))
    series = arrays.get("samples" if isinstance(header, messages.Samples) else "levels")
    if series is None or series.ndim != 1 or series.dtype != messages.SAMPLE_TYPE or np.isinf(series).any():
        raise ValueError("the array is missing, of the wrong kind, or infinite")
    return Message(endpoint, header, arrays=arrays)


def _rows(header: messages.Wave, data: bytes) -> Floats:
    matching = header.shape[0] == len(header.rows) == len(header.modes) + 2
    if header.dtype != messages.SAMPLE_TYPE or not matching:
        raise ValueError("the rows do not match the modes")
    rows = np.frombuffer(data, messages.SAMPLE_TYPE).reshape(header.shape)
    if not np.isfinite(rows).all():
        raise ValueError("the rows are not finite")
    return rows.astype(np.float64)
