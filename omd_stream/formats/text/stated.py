"""What a file states of its rate, size and scale: above a table, or in a variable beside the signal."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from omd_stream.formats.labels import PREFIXES, seconds_in, split_label, words
from omd_stream.formats.reader import RATE_FLAG, warn
from omd_stream.formats.text.cells import Style

_CHANNELS = re.compile(
    r"(?i)\b(\d{1,4})[ -]channels?\b"
    r"|(?:channels|channel[ _]?count|n_?ch(?:an)?s?)[\s\"':=,;]+(\d{1,4})\b(?![,;] ?\d)"
)
_STEREO = re.compile(r"(?i)\bstereo\b|left and right")
_IN_TURN = re.compile(
    r"(?i)(?<!non-)(?<!not )\b(?:alternate (?:lines|rows)|alternating(?! c)|interleaved)\b"
    r"(?!\W*(?:no|false|off|0)\b)"
)
# Not as the unit of one number, as in `Gain: 20 dB` and `Gain (dB): 20`.
_DECIBELS = re.compile(r"(?<![\d\w])(?<!\d )(?:dB(?:FS|[AVmu]|SPL)?|[Dd]ecibels?)\b(?!\W*\d)")

_LONGEST_LINE = 2**14
# A factor from counts to a unit, other than 1.
_SCALE = re.compile(
    r"(?i)(?!.*(?:time|horizontal))(?:.*(?:scal(?:e|ing)|(?:conversion|calibration)[ _]?(?:factor|constant)"
    r"|multiplier|sensitivity)\D*(?!1(?:[.,]0*)?\s*$)(?<![\d.])\d"
    r"|.*\d.*(?:/|per )(?:count|lsb|bit|digit)\b).*"
)
_JOIN = r"[\s_.-]?"
_SAMPLING = r"(?:samp(?:l|le|les|ling)?|smpl?|scan(?:ning)?|acq(?:uisition)?|digiti[sz](?:ing|ation|er))"
_OUTPUT = (
    rf"(?:(?:output{_JOIN})?data|frame|update|record(?:ing)?|log(?:ging)?|measure(?:ment)?|stor(?:e|age)|adc)"
)
_INTERVAL = (
    rf"{_SAMPLING}{_JOIN}(?:interval|period|spacing|step)|(?:wf[_ ]|x ?|time )?increment|[xt]{_JOIN}incr?"
    rf"|delta{_JOIN}(?:[xt]|time)|dt|(?:x|t|time){_JOIN}(?:interval|step|spacing|delta)|hresolution"
    r"|abtast(?:intervall|zeit)|(?:time|seconds)[ _]per[ _](?:sample|point)"
)
_RATE = (
    rf"{_SAMPLING}{_JOIN}(?:rate|freq(?:uency)?|frq|hz|per{_JOIN}sec(?:ond)?)|f_?s(?:amp(?:le)?)?|sr|srate"
    r"|sfreq|sps|odr|sampled at|abtast(?:rate|frequenz)|(?:fr[ée]quence|taux) d.[ée]chantillonnage"
    r"|frecuencia de muestreo|frequenza di campionamento|частота дискретизации|采样频?率|サンプリング周波数"
)
# A period of measurement may be its whole duration, so any rate outranks it.
_PERIOD = rf"{_OUTPUT}{_JOIN}period|epoch{_JOIN}(?:period|length|duration|interval)"
_LESSER_INTERVAL = rf"{_OUTPUT}{_JOIN}interval|(?:time|temporal){_JOIN}resolution|spaced at"
_LESSER_RATE = rf"{_OUTPUT}{_JOIN}(?:rate|freq(?:uency)?)|fps"


@dataclass(frozen=True)
class Preamble:
    lines: Sequence[str]

    @property
    def _text(self) -> str:
        return " ~end~ ".join(line[:_LONGEST_LINE] for line in self.lines)

    def counts(self, number: float, rate: float | None) -> bool:
        """Whether it has this number, other than as the rate."""
        found = re.findall(r"(?<![\w.])\d{1,15}(?:\.\d+)?", self._text)
        return sum(abs(float(digits) - number) < 1e-9 * number for digits in found) > (number == rate)

    @property
    def channels(self) -> int:
        """0 if it does not say."""
        found = _CHANNELS.search(self._text)
        return int(found[1] or found[2]) if found else 2 * bool(_STEREO.search(self._text))

    @property
    def says_in_turn(self) -> bool:
        return bool(_IN_TURN.search(self._text))

    @property
    def scale(self) -> str:
        """The line that states one, if any."""
        lines = (" ".join(line[:100].split()).strip(",;") for line in self.lines)
        return next(filter(_SCALE.fullmatch, lines), "")

    @property
    def says_decibels(self) -> bool:
        return any(
            _DECIBELS.search(line) and re.search(r"(?i)scale|unit|value|amplitude|level", line)
            for line in self.lines
        )


class _Key(NamedTuple):
    pattern: str
    is_interval: bool
    # Whether it counts only with no other word before it, as `Heart rate` has.
    alone: bool = False


# From the most telling to the least. An export's interval outranks the rate at which the instrument sampled.
_KEYS = (
    _Key(_INTERVAL, is_interval=True),
    _Key(_RATE, is_interval=False),
    _Key(_LESSER_INTERVAL, is_interval=True),
    _Key(_LESSER_RATE, is_interval=False),
    _Key(_PERIOD, is_interval=True),
    _Key("interval|ts|dx", is_interval=True, alone=True),
    _Key("rate", is_interval=False, alone=True),
)

_BETWEEN = (
    r"(?:[\s_]?(?:in[\s_])?[(\[]?(?P<ahead>[a-zµμ/]{1,12})[)\]]?)??(?P<gap>[\s\"':=,;|(>\uff1a]+)(?:CH\d: ?)?"
)
_NUMBER = r"(?P<number>\+?\.?\d[\d.,]*(?:e[-+]?\d+)?)(?![\d:]|[-/]\d)"
_VALUE = rf"{_NUMBER}[\s\",;]*(?P<unit>[a-zµμ/]*)"
# A unit that says by itself what the number is: `200 sps`, `1 msec/sample`.
_TELLING_UNIT = re.compile(
    rf"(?<![\w.]){_NUMBER} ?(?:(?P<unit>[kmg]?(?:sps|sa/s))\b|samples ?(?:/|per) ?s(?:ec|econd)?\b"
    r"|(?P<per>[a-zµμ]+) ?(?:/|per) ?sample\b)",
    re.IGNORECASE,
)
_BARE_RATE = re.compile(rf"\W*(?:freq(?:uency)?\W+)?{_NUMBER}\W*(?P<unit>k?hz)?\W*", re.IGNORECASE)
_MADE_AT = re.compile(
    rf"(?i)(?=.*(?:sampl|record|creat|acquir|logg|captur|collect))"
    rf"(?:(?!filter|pass|notch|cut).)*? at {_NUMBER} ?(?P<unit>k?hz)\b.*"
)
# An interval that is written as a clock, as in `Logging interval (hh:mm:ss) 00:00:05`.
_CLOCKED = re.compile(
    r"(?i)(interval|rate|(?:epoch|sampl\w*)\W?(?:period|length))"
    r"(?:\W*h+:m+:s+)?\W*(\d+):(\d\d):(\d\d(?:\.\d+)?)"
)
_DELTA = re.compile(rf"(?i)\W*delta\s*[:=]\s*{_NUMBER} ?(?P<unit>m?s)?\W*")
_HERTZ = re.compile(r"([kKmMG]?)(?i:hz|sa?/s(?:ec)?|sps|samples?(?:/s(?:ec)?)?)")
_OTHER_UNIT = re.compile(r"(?i)[kmg]?(?:bps|bits?|b|bytes?|baud|bd)(?:/s)?|[ncmuµμk]?m|v|mv|deg\w*|rpm|bpm")


def is_timing_key(cell: str) -> bool:
    return bool(re.fullmatch(f"{_INTERVAL}|{_RATE}", cell, re.IGNORECASE))


def rate_in_text(
    lines: Sequence[str], rows: Sequence[Sequence[str]] = (), decimal: str = "."
) -> float | None:
    """The rate that these lines state. `rows` are the same lines as cells: a value may be under its key."""
    lines = [_CLOCKED.sub(_in_seconds, line[:_LONGEST_LINE]) for line in lines]
    statements = [*_beneath_keys(rows), *_before_keys(lines), *map(_parted_after_units, lines)]
    for key in _KEYS:
        start = r"^\W*" if key.alone else r"(?:(?<![^\W_])|(?-i:(?<=[a-z])(?=[A-Z][a-z])))"
        pattern = re.compile(f"{start}(?:{key.pattern}){_BETWEEN}{_VALUE}", re.IGNORECASE)
        for found in filter(None, map(pattern.search, statements)):
            number = found["number"].split(",")[0] if "," in found["gap"] else found["number"]
            if rate := _rate(_value(number, decimal), found["ahead"] or found["unit"], key.is_interval):
                return rate
    for found in filter(None, map(_TELLING_UNIT.search, lines)):
        if not found["per"] or seconds_in(found["per"]):
            return _rate(_value(found["number"], decimal), found["per"] or found["unit"] or "", False)
    return _guessed_rate(lines, decimal)


def _in_seconds(found: re.Match[str]) -> str:
    seconds = 3600 * int(found[2][:9]) + 60 * int(found[3]) + float(found[4])
    return f"{found[1]}: {round(1e6 * seconds)} us"


def _parted_after_units(line: str) -> str:
    """In `100 sps, 3 channels`, the unit is no key to the number after it."""
    return re.sub(rf"(?:{_TELLING_UNIT.pattern})(?= ?[,;(])", r"\g<0>~", line, flags=re.IGNORECASE)


def _beneath_keys(rows: Sequence[Sequence[str]]) -> list[str]:
    """A row of keys over a row of values. In the first place, a key has its value beside it."""
    return [
        f"{key}={value}"
        for upper, lower in pairwise(rows)
        for place, (key, value) in enumerate(zip(upper, lower, strict=False))
        if (place or not any(cell[:1].isdecimal() for cell in upper)) and value[:1].isdecimal()
        if is_timing_key(split_label(key)[0])
    ]


def _before_keys(lines: Sequence[str]) -> list[str]:
    """Values and then their keys, as in `2000 .005 NPTS, DT`."""
    statements: list[str] = []
    for line in lines:
        parts = line.replace(",", " ").split()
        values, keys = parts[: len(parts) // 2], parts[len(parts) // 2 :]
        if (
            len(values) == len(keys)
            and all(re.fullmatch(_NUMBER, value, re.IGNORECASE) for value in values)
            and all(map(str.isalpha, keys))
        ):
            statements += map("{}={}".format, keys, values)
    return statements


def _guessed_rate(lines: Sequence[str], decimal: str) -> float | None:
    """Above a table of frames, a lone number or `Frequency` is their rate. Elsewhere it could be anything."""
    has_frames = any(re.search("(?i)frame", line) for line in lines)
    for pattern, is_interval in [(_MADE_AT, False), (_DELTA, True), *[(_BARE_RATE, False)] * has_frames]:
        found = list(filter(None, map(pattern.fullmatch, lines)))
        if len(found) == 1:
            number, unit = found[0]["number"], found[0]["unit"] or ""
            if rate := _rate(_value(number, decimal), unit, is_interval):
                warn(f"the {number} above its table is taken for {rate:g} Hz; if that is wrong, {RATE_FLAG}")
                return rate
    return None


def rate_in_variables(scalars: Mapping[str, float], signal: str) -> float | None:
    """The rate among a file's named numbers that is meant for this signal: the one named most like it."""
    found = []
    for name, value in scalars.items():
        scope, _, leaf = name.rpartition(".")
        for rank, key in enumerate(_KEYS):
            start = "" if key.alone else "(?:.* )?"
            pattern = f"{start}(?:{key.pattern})(?: in)?(?: ([km]?hz|[mun]?s(?:ec|econds)?))?"
            match = re.fullmatch(pattern, " ".join(words(leaf)))
            if match and (rate := _rate(value, match[1] or "", key.is_interval)):
                encloses = signal.startswith(f"{scope}.") or not scope
                kin = next(name[:end] for end in range(len(name), -1, -1) if signal.startswith(name[:end]))
                twin = re.findall(r"\d+", leaf) == re.findall(r"\d+", signal.rpartition(".")[2])
                found.append((encloses, kin.count("."), -rank, kin.count("_"), twin, rate))
    return max(found)[-1] if found else None


def _value(number: str, decimal: str) -> float:
    for mark in (decimal, ".", ","):
        try:
            return Style(mark)(number.rstrip(",."))
        except ValueError:
            continue
    return math.nan


def _rate(value: float, unit: str, is_interval: bool) -> float | None:
    if not 0 < value < math.inf or _OTHER_UNIT.fullmatch(unit):
        return None
    if hertz := _HERTZ.fullmatch(unit):
        prefix = "M" if unit == "mhz" else hertz[1].replace("K", "k")
        rate = value * PREFIXES[prefix]
    elif seconds := seconds_in(unit):  # Loggers call their interval a rate, too.
        rate = 1 / value / seconds
    else:
        rate = 1 / value if is_interval else value
    return float(f"{rate:.13g}") if rate < math.inf else None
