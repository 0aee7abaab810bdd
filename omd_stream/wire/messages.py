"""Version 1 of the wire format, as docs/wire.md describes it."""

from typing import Annotated

import msgspec
import numpy as np

from omd_stream.common.arrays import Floats
from omd_stream.diagnosis.alarm import Alarm

VERSION = 1
DEFAULT_ENDPOINT = "tcp://127.0.0.1:5556"
# For one part of a message. A wave of 256 samples and four modes takes 6 KiB.
MAX_MESSAGE_BYTES = 64 * 2**20
MAX_HEADER_BYTES = 16 * 2**20
MAX_ACTIVE_ALARMS = 20_000
HEARTBEAT_SECONDS = 1.0
SAMPLE_TYPE = "<f4"

Count = Annotated[int, msgspec.Meta(ge=0, le=2**53)]


class Header(msgspec.Struct, kw_only=True):
    version: int
    run: Annotated[str, msgspec.Meta(max_length=256)]
    seq: Count
    time: float = 0.0


class ModeSummary(msgspec.Struct):
    id: Count
    band: tuple[float, float]
    frequency: float
    amplitude: float


class Summary(Header, kw_only=True):
    channel: Count
    start: Count
    sample_rate: Annotated[float, msgspec.Meta(gt=0)]
    gap: bool
    modes: list[ModeSummary]
    count: Count = 0
    name: str = ""
    unit: str = ""
    born: list[Count] = []
    died: list[Count] = []


class Wave(Summary, kw_only=True):
    shape: tuple[Count, Count]
    rows: list[str]
    dtype: str = SAMPLE_TYPE


class AlarmChange(Header, kw_only=True):
    name: str
    active: bool
    channel: Count
    start: Count
    frequency: float
    value: float
    limit: float
    band: tuple[float, float] = (0.0, 0.0)
    detail: str = ""

    @property
    def alarm(self) -> Alarm:
        return msgspec.convert(self, Alarm, from_attributes=True)


class Status(Header, kw_only=True):
    state: str = "running"
    detail: str = ""
    source: str = ""
    sample_rate: float = 0.0
    names: list[str] = []
    units: list[str] = []
    samples: Count = 0
    gaps: Count = 0
    overflows: Count = 0
    dropped: Count = 0
    lost: Count = 0
    malformed: Count = 0
    reopens: Count = 0
    load: float = 0.0
    alarms: list[Alarm] = []


class NewerVersionError(ValueError):
    pass


class _Version(msgspec.Struct):
    version: int


_VERSION = msgspec.json.Decoder(_Version)
_DECODERS: dict[bytes, msgspec.json.Decoder[Header]] = {
    b"summary": msgspec.json.Decoder(Summary),
    b"wave": msgspec.json.Decoder(Wave),
    b"alarm": msgspec.json.Decoder(AlarmChange),
    b"status": msgspec.json.Decoder(Status),
}


def decode(parts: list[bytes]) -> tuple[Header, Floats | None] | None:
    """A message's header and rows; None for a topic that this release does not know.

    Raises:
        NewerVersionError: The publisher speaks a later major version.
        ValueError: The message is malformed.
    """
    decoder = _DECODERS.get(parts[0].partition(b"/")[0])
    if decoder is None:
        return None
    if len(parts) < 2 or len(parts[1]) > MAX_HEADER_BYTES:
        raise ValueError("the header is missing or too long")
    try:
        version = _VERSION.decode(parts[1]).version
        if version > VERSION:
            raise NewerVersionError(
                f"the publisher uses wire format version {version}, and this release reads version "
                f"{VERSION}: upgrade omd-stream here"
            )
        header = decoder.decode(parts[1])
    except (msgspec.DecodeError, RecursionError) as error:
        raise ValueError(str(error)) from error
    if version != VERSION or len(parts) != 2 + isinstance(header, Wave):
        raise ValueError("wrong version or number of parts")
    if not isinstance(header, Wave):
        return header, None
    if header.dtype != SAMPLE_TYPE or not header.shape[0] == len(header.rows) == len(header.modes) + 2:
        raise ValueError("the rows do not match the modes")
    rows = np.frombuffer(parts[2], SAMPLE_TYPE).reshape(header.shape)
    if not np.isfinite(rows).all():
        raise ValueError("the rows are not finite")
    return header, rows.astype(np.float64)
