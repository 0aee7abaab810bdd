"""From a text file's bytes to its lines, in batches."""

import codecs
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from omd_stream.formats.reader import warn

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


# Colour codes; the zeros that a power cut leaves; DOS's end-of-file mark; the BOMs of joined files.
_DEBRIS = re.compile("\x1b\\[[0-9;]*m|[\0\x1a\ufeff]")

MAX_LINE = 2**20
_BATCH_CHARACTERS = 2**18
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t|]) ?"(?![,;\t|])(?:[^"]|"")+$')
_CLOSING_QUOTE = re.compile(r'(?:[^"]|"")*"(?:[,;\t|]|$)')
_MOST_QUOTED_LINES = 20
_HEAD_LINES = 5000
_HEAD_CHARACTERS = 2**21

# Yields a text's lines in batches, from the start each time.
Batches = Callable[[], Iterator[list[str]]]


def without_debris(text: str) -> str:
    return _DEBRIS.sub("", text) if any(mark in text for mark in "\x1b\0\x1a\ufeff") else text


def detect_encoding(head: bytes) -> str:
    """The encoding of text that starts with these bytes and is mostly ASCII, as numbers and keys are."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if head[1::2].count(0) > len(head) / 4:
        return "utf-16-le"
    if head[::2].count(0) > len(head) / 4:
        return "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def as_text(head: bytes) -> str | None:
    """The text that starts with these bytes, or None if they are not text."""
    text = head.decode(detect_encoding(head), "replace").rstrip("\0")
    odd = len(re.findall("[\0-\x08\x0e-\x19\x1c-\x1e\x7f]", text))
    plain = len(re.findall(r"[ -~\s]", text))
    return text if odd <= len(text) / 100 and plain > len(text) / 2 else None


def read_lines(path: Path, encoding: str) -> Iterator[list[str]]:
    with path.open(encoding=encoding, errors="replace") as file:
        rest = ""
        recent: list[str] = []
        while text := file.read(_BATCH_CHARACTERS):
            *lines, rest = without_debris(rest + text).split("\n")
            if len(rest) > MAX_LINE:
                raise ValueError(f"a line has over {MAX_LINE} characters: write one row per sample")
            if any(line.count('"') % 2 for line in lines):
                lines, unclosed = _with_quoted_breaks_closed(lines, more=len(text) == _BATCH_CHARACTERS)
                rest = "\n".join([*unclosed, rest])
            recent = lines[-20:] or recent
            yield lines
        if _is_cut_short(rest, recent):
            warn(f"its last line is cut short, and left out: {rest[-60:]!r}")
        elif rest:
            yield rest.split("\n")


def _with_quoted_breaks_closed(lines: list[str], more: bool) -> tuple[list[str], list[str]]:
    """A quoted cell may go on over several lines. Also returns the last lines, if `more` may close them."""
    rows, start = [], 0
    while start < len(lines):
        end = start
        if lines[start].count('"') % 2 and _OPEN_QUOTE.search(lines[start]):
            following = range(start + 1, min(start + _MOST_QUOTED_LINES, len(lines)))
            end = next((index for index in following if lines[index].count('"') % 2), start)
            if end == start and more and start + _MOST_QUOTED_LINES > len(lines):
                break
            end = end if _CLOSING_QUOTE.match(lines[end]) else start
        rows.append(" ".join(lines[start : end + 1]))
        start = end + 1
    return rows, lines[start:]


def _is_cut_short(last: str, before: Sequence[str]) -> bool:
    """Whether a last line with no line end has fewer decimals than all the lines before it."""

    def decimals(line: str) -> int:
        found = re.search(r"\.(\d+(?:[eE][-+]?\d*)?)$|[;\t][^,]*,(\d+(?:[eE][-+]?\d*)?)$", line[-60:])
        return len(found[1] or found[2]) if found else 0

    usual = set(map(decimals, before))
    return (
        len(before) == 20 and len(usual) == 1 and bool(re.search(r"\d", last)) and decimals(last) < min(usual)
    )


def head_of(batches: Batches) -> list[str]:
    head: list[str] = []
    for lines in batches():
        head += lines
        if len(head) >= _HEAD_LINES or sum(map(len, head)) > _HEAD_CHARACTERS:
            break
    return head[:_HEAD_LINES] or [""]
