"""Version 1 of the wire format, as docs/wire.md describes it."""

import math
from typing import TYPE_CHECKING, Annotated

import msgspec

from omd_stream.common.arrays import Band
from omd_stream.common.mode import LONE
from omd_stream.diagnosis.alarm import Alarm

VERSION = 1
DEFAULT_ENDPOINT = "tcp://127.0.0.1:5556"
# For one part of a message. A wave of 256 samples and four modes takes 6 KiB.
MAX_MESSAGE_BYTES = 64 * 2**20
MAX_HEADER_BYTES = 16 * 2**20
MAX_ACTIVE_ALARMS = 20_000
MAX_PLACES = 4096
HEARTBEAT_SECONDS = 1.0
# Readings and samples travel in batches of about this much signal.
BATCH_SECONDS = 0.1
SAMPLE_TYPE = "<f4"

Count = Annotated[int, msgspec.Meta(ge=0, le=2**53)]
Rate = Annotated[float, msgspec.Meta(gt=0)]
# JSON carries NaN as null, which is decoded to NaN again.
if TYPE_CHECKING:
    Figure = float
else:
    Figure = float | None


class Header(msgspec.Struct, kw_only=True):
    version: int
    run: Annotated[str, msgspec.Meta(max_length=256)]
    seq: Count
    time: float = 0.0


class ModeSummary(msgspec.Struct):
    id: Count
    band: tuple[Figure, Figure]
    frequency: Figure
    amplitude: Figure
    phase: float | None = None
    family: Annotated[int, msgspec.Meta(ge=LONE, le=2**53)] = LONE
    fundamental: float | None = None
    order_phase: float | None = None

    def __post_init__(self) -> None:
        if None in (figures := (*self.band, self.frequency, self.amplitude)):
            low, high, self.frequency, self.amplitude = (math.nan if f is None else f for f in figures)
            self.band = low, high


class UnmeasuredMode(ModeSummary, kw_only=True):
    """A mode without a reading. Earlier subscribers would reject the whole message if it were in `modes`."""

    place: Count


class Summary(Header, kw_only=True):
    channel: Count
    start: Count
    sample_rate: Rate
    gap: bool
    modes: list[ModeSummary]
    count: Count = 0
    edge: bool = False
    name: str = ""
    unit: str = ""
    born: list[Count] = []
    died: list[Count] = []
    unmeasured: list[UnmeasuredMode] = []


class Wave(Summary, kw_only=True):
    shape: tuple[Count, Count]
    rows: list[str]
    dtype: str = SAMPLE_TYPE


class Anchor(msgspec.Struct, frozen=True):
    """The sample with this index was captured at this time, in seconds since 1970 UTC."""

    sample: Count
    time: float

    def time_of(self, sample: int, sample_rate: float) -> float:
        return self.time + (sample - self.sample) / sample_rate


class ArrayLayout(msgspec.Struct):
    name: str
    dtype: str
    shape: Annotated[list[Count], msgspec.Meta(max_length=4)]
    offset: Count


class ArrayHeader(Header, kw_only=True):
    """The header of a message whose third part holds arrays."""

    arrays: Annotated[list[ArrayLayout], msgspec.Meta(max_length=64)] = []
    anchor: Anchor | None = None


class ReadingsHeader(ArrayHeader, kw_only=True):
    sample_rate: Rate
    hop: Count
    count: Count
    places: Annotated[int, msgspec.Meta(ge=0, le=MAX_PLACES)] = 0
    names: list[str] = []
    units: list[str] = []


class Samples(ArrayHeader, kw_only=True):
    channel: Count
    start: Count
    sample_rate: Rate


class Spectrum(ArrayHeader, kw_only=True):
    name: str
    channel: Count
    start: Count
    step: Rate
    faults: dict[str, float]
    rpm: float | None
    measured: bool = False
    band: Band = (0.0, 0.0)
    limit: float | None = None


class RuleValue(msgspec.Struct):
    name: str
    channel: Count
    value: float | None
    unit: str = ""
    limit: float | None = None
    lower_limit: float | None = None
    band: Band | None = None


class Values(Header, kw_only=True):
    start: Count
    values: list[RuleValue]
    anchor: Anchor | None = None


class AlarmRecord(msgspec.Struct, kw_only=True):
    """An alarm, with when its `start` was captured, and its clip's file name. `alarm/` adds a header."""

    name: str
    active: bool
    channel: Count
    start: Count
    frequency: float
    value: float
    limit: float
    band: Band = (0.0, 0.0)
    detail: str = ""
    captured: float | None = None
    clip: str = ""
    raised: float | None = None  # When it began by the daemon's ledger, which may be in an earlier run.
    withdrawn: bool = False  # It has ended, but nobody saw it clear.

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
    lag: float = 0.0
    anchor: Anchor | None = None
    alarms: list[AlarmRecord] = []
    unjudged: dict[str, list[Count]] | None = {}  # Channels by alarm name; None for all alarms.
    idle: dict[str, list[Count]] = {}  # Those of `unjudged` that rest on purpose.
    reasons: dict[str, dict[str, list[Count]]] = {}  # Channels by alarm name, and by why it has no verdict.
    sensors: dict[str, list[Count]] = {}  # Channels by what is wrong with them.
    problems: dict[str, str] = {}  # By the part that has them, such as "history".
    learning: float = 0.0
    snapshot: float | None = None  # When the newest was recorded; 0 before the first; None for a stream.
    window: Count = 0
    hop: Count = 0
    bands: list[Band] = []
    orders: list[float] = []
    history: str = ""
    clips: str = ""
    topics: list[str] = []


class NewerVersionError(ValueError):
    pass
