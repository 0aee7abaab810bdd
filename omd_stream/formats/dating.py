"""When a recording was made: by the start that it states, by its name, or by its time of modification."""

import contextlib
import re
from datetime import UTC, datetime, timedelta
from pathlib import Path

from omd_stream.formats.instruments import TDMS_MARK, tdms_start
from omd_stream.formats.text.encoding import as_text

_HEAD_BYTES = 2**14
# A device whose clock was never set starts in 1970, 1980 or 2000, and an anonymous EDF file in 1985.
_EARLIEST_STATED = datetime(2001, 1, 1, tzinfo=UTC).timestamp()

# Only dates that can be read in one way: with the year first, or with the day first and dots.
_DATE = (
    r"(?<!\d)(?:(?P<year>(?:19|20)\d\d)[-_./:]?(?P<month>[01]\d)[-_./:]?(?P<day>[0-3]\d)"
    r"|(?P<day_first>[0-3]\d)\.(?P<month_second>[01]\d)\.(?P<year_last>(?:19|20)\d\d))"
)
_TIME = (
    r"(?P<hour>[0-2]\d|\d(?=:))[-_.:h]?(?P<minute>[0-5]\d)"
    r"(?:[-_.:m]?(?P<second>[0-5]\d)(?:[.,](?P<fraction>\d+)|\d{3})?)?(?!\d)"
    r"(?: ?(?P<half>[AP]M)\b)?(?: ?(?P<zone>Z(?![a-z])|UTC(?![-+]\d)|\+\d\d:?\d\d(?!\d)|-\d\d:\d\d))?"
)
_MOMENT = re.compile(rf"{_DATE}(?:[-_.,;/T\s]{{0,3}}(?:at )?{_TIME}|(?!\d))")
# Seconds or milliseconds since 1970, from 2014 to 2033.
_UNIX = re.compile(r"(?<![\d.])(1[4-9]\d{8})(?:\.(\d+)|(\d{3}))?(?!\d)")
# A line that gives the start, and not the date of a calibration or an export; or a table's first row.
_START_KEY = re.compile(
    r"(?i)\W*(?:(?:(?:record\w*|measurement|acquisition|log)[ _]?)?(?:start\w*|date|time\w*|t0|recorded)"
    r"(?:[ _/]?(?:date|time|at|on))*\W*)?(?=\d)"
)
_TIME_LINE = re.compile(r"(?i)\s*\n\W*(?:start[ _]?)?time\W*(?=\d\d?:)")
# Broadcast WAV has its date and time after 320 bytes of names; EDF and BDF have theirs after 168.
_BROADCAST_WAV = re.compile(rb"R(?:IFF|F64).*?bext.{324}(\d{4}.\d\d.\d\d)(\d\d.\d\d.\d\d)", re.DOTALL)
_EDF = re.compile(rb"(?:0 {7}|\xffBIOSEMI).{160}(\d\d\.\d\d\.)([0-7]\d)(\d\d\.\d\d\.\d\d)", re.DOTALL)


def recorded_at(path: Path, name: str, modified: float) -> tuple[float, str]:
    """Unix time, and what told it. `name` may include folders. A time with no zone is local."""
    with contextlib.suppress(Exception):  # Reading the samples will tell what is wrong with the file.
        if (stated := _stated_start(path)) >= _EARLIEST_STATED:
            return stated, "its stated start"
    named, has_time = _moment(name)
    if named and (has_time or not 0 <= modified - named < timedelta(days=1).total_seconds()):
        return named, "its name"
    return modified, "its time of modification"


def _stated_start(path: Path) -> float:
    """0 if it states none."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if head.startswith(TDMS_MARK):
        return tdms_start(path)
    if found := _BROADCAST_WAV.match(head):
        return _moment(b" ".join(found.groups()).decode("latin-1"))[0]
    if found := _EDF.match(head):
        return _moment((b"%b20%b %b" % found.groups()).decode())[0]
    text = as_text(head[:256]) and as_text(head)
    for line in _TIME_LINE.sub(" ", text or "").splitlines():
        if key := _START_KEY.match(line):
            value = line[key.end() :]
            time, has_time = _moment(value)
            if has_time and (_MOMENT.match(value) or _UNIX.match(value)):
                return time
            if not re.search("[a-zA-Z]", key[0]):  # The rows have begun.
                break
    return 0


def _moment(text: str) -> tuple[float, bool]:
    """The time in this text, or 0; and whether it is more than a date."""
    moments = [(0.0, False)]
    for found in _MOMENT.finditer(text):
        with contextlib.suppress(ValueError, OverflowError, OSError):
            moments.append((_timestamp(found), bool(found["hour"])))
    if unix := _UNIX.search(text):
        moments.insert(1, (float(f"{unix[1]}.{unix[2] or unix[3] or 0}"), True))
    return max(reversed(moments), key=lambda moment: moment[1])


def _timestamp(found: re.Match[str]) -> float:
    date = found.group("year", "month", "day")
    date = date if all(date) else found.group("year_last", "month_second", "day_first")
    hour = int(found["hour"] or 0)
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"] == "PM")
    time = f"{hour:02}:{found['minute'] or '00'}:{found['second'] or '00'}.{found['fraction'] or 0}"
    zone = (found["zone"] or "").replace("UTC", "Z")
    return datetime.fromisoformat(f"{'-'.join(date)}T{time}{zone}").timestamp()
