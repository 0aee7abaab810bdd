"""What a column's heading says: its name, its unit, and whether it is time or a count of rows."""

import re
import unicodedata

PREFIXES = {
    "": 1.0,
    "p": 1e-12,
    "n": 1e-9,
    "u": 1e-6,
    "\u03bc": 1e-6,
    "m": 1e-3,
    "k": 1e3,
    "M": 1e6,
    "G": 1e9,
}

_SECOND = "(?:s|secs?|sek|seg|seconds?|sekunden?|secondes?|segundos?)"
_SECONDS = {
    f"{_SECOND}|\u0441|秒": 1.0,
    f"(?:m|milli){_SECOND}|мс|毫秒": 1e-3,
    f"(?:u|\u03bc|micro|mikro){_SECOND}|мкс": 1e-6,
    f"(?:n|nano){_SECOND}": 1e-9,
    f"(?:p|pico){_SECOND}": 1e-12,
    "mins?|minutes?|minuten": 60.0,
    "h|hrs?|hours?|stunden": 3600.0,
    "d|days?": 86400.0,
}
_UNIT = re.compile(
    r"[pnu\u03bcmkMG]?(?:[VAWNFTgmKJΩ]|Pa|Hz|Nm|bar|rad|Ohm)(?: ?(?:DC|AC|rms|pk))?|[%°]\w?|G|C|dB\w*"
    r"|\w+/s\S*|(?i:volts?|voltage|amps?|amperes?|watts?|newtons?|deg\w*|rpm|psi|counts?|lsb|sequence"
    r"|value|units?)"
)
_TIME = (
    "time|times|timestamps?|stamp|datetime|date|datum|elapsed|epoch|uptime|utc|tiempo|temps|tempo|zeit"
    "|uhrzeit|zeitstempel|tijd|tid|czas|čas|aika|время|时间|時間|時刻|시간|millis|micros|nanos|seconds?|secs?"
)
_TIME_QUALIFIER = "t|in|s|of|day|rel|relative|abs|absolute|unix|local|system|sample|since|start|ch|channel"
_INDEX = re.compile(
    r"|#|[nik]|unnamed|(?:(?:sample|row|frame|scan|point|packet|record|data)s? ?)?"
    r"(?:|index|idx|id|no|nr|rn|num|number|count|counter|seq|sequence)"
)
_COUNT = re.compile(
    r"\w*(?:index|idx|counter|cnt|seq|sequence|iter|iteration|frames?|packets?|pkt|ticks?|zähler)"
    r"|count|loop|cycle|samples?|record|scan|row|line|block|no|nr|num|number|id"
)
_BRACKETED = re.compile(r"(.*?)\s*(?:\(([^()]*)\)|\[([^\[\]]*)\])")


def split_label(label: str) -> tuple[str, str]:
    """A heading's name and unit, from `U (V)`, `U [V]`, `U / V` or `U in V`."""
    label = label.strip().replace("\uff08", "(").replace("\uff09", ")")
    label = label.replace("\uff3b", "[").replace("\uff3d", "]")
    if found := _BRACKETED.fullmatch(label):
        unit = (found[2] or found[3] or "").strip()
        # These are names: "Response (Trigger)", "data[0]", and SPICE's "V(out)".
        is_name = re.fullmatch(r"\d*|[A-Z][a-z]{3,}.*|.* .*", unit) or label[:2] in ("V(", "I(")
        if is_unit(unit) or not found[1] or not is_name:
            return found[1], unit
    for mark in (" / ", " in ", "/", ", "):
        name, _, unit = label.partition(mark)
        if name and unit and (is_unit(unit) or (mark == " / " and " " not in unit)):
            return name.strip(), unit.strip()
    return label, ""


def seconds_in(unit: str) -> float | None:
    unit = unicodedata.normalize("NFKC", unit).casefold().rstrip(".")
    return next((seconds for pattern, seconds in _SECONDS.items() if re.fullmatch(pattern, unit)), None)


def is_unit(text: str) -> bool:
    return bool(_UNIT.fullmatch(unicodedata.normalize("NFKC", text)) or seconds_in(text))


def words(name: str) -> list[str]:
    """The lower-case words of `TimeStamp_ms` or `time 2`, without its numbers."""
    return re.findall(r"[^\W\d_]+", re.sub("(?<=[a-z]{2})(?=[A-Z])", " ", name).casefold())


def time_unit(name: str, unit: str) -> float | None:
    """Seconds per unit of a column that holds time, if its heading tells."""
    if unit:
        return seconds_in(unit)
    return next(filter(None, map(seconds_in, reversed(words(name)))), None)


def names_time(name: str) -> bool:
    """Whether the name can mean nothing but time, as `Rise time` and `T` can."""
    rest = [word for word in words(name) if not re.fullmatch(_TIME, word)]
    plain = all(re.fullmatch(_TIME_QUALIFIER, word) or seconds_in(word) for word in rest)
    return (plain and len(rest) < len(words(name))) or words(name) in (["x", "value"], ["x", "axis"])


def hints_at_time(name: str, unit: str) -> bool:
    if unit:
        return seconds_in(unit) is not None
    parts = words(name)
    if len(parts) == 1 and parts != ["d"] and parts != ["h"] and seconds_in(parts[0]):
        return True
    return any(re.fullmatch(f"{_TIME}|t|ts|tt|tout|tvec", word) for word in parts)


def hints_at_index(name: str, unit: str) -> bool:
    return bool(_INDEX.fullmatch(" ".join(words(unit or name))))


def hints_at_count(name: str) -> bool:
    """Whether any of its words could, as in `loopIteration` and `Sub Frame`."""
    return any(map(_COUNT.fullmatch, words(name)))


def names_an_axis(name: str) -> bool:
    return bool(name) and (names_time(name) or hints_at_index(name, "") or hints_at_count(name))
