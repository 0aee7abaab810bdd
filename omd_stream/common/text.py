"""Showing text that came from a user, a file or the wire."""

import difflib
import unicodedata
from collections.abc import Iterable


def printable(text: object) -> str:
    """`text` with its control characters spelled out, so that it cannot steer a terminal or forge a line."""
    return "".join(char if _is_harmless(char) else repr(char)[1:-1] for char in str(text))


def _is_harmless(char: str) -> bool:
    """Other scripts have spaces and joiners of their own, which Python does not call printable."""
    return char.isprintable() or char in "\u200c\u200d" or unicodedata.category(char) == "Zs"


def suggestion(wrong: str, known: Iterable[str]) -> str:
    """What to write in place of a name that is not known."""
    names = list(known)
    close = difflib.get_close_matches(wrong, names, n=1)
    listed = ", ".join(map(repr, names[:40])) + (", ..." if len(names) > 40 else "")
    return f"did you mean {close[0]!r}? The choices are {listed}" if close else f"the choices are {listed}"
