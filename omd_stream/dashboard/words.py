"""Other people's text, made fit to show and to search."""

import re
import unicodedata
from typing import Any

from omd_stream.common.text import printable

_LONGEST, _LONGEST_RULE = 300, 40
# An alarm or a value is named by its rule, if that has a name, and then by one of these.
_PART = re.compile(
    r"(?:^|_)((?:inner|outer)_race|ball|cage|amplitude|frequency|missing|new_mode|velocity(?:_danger)?"
    r"|sensor_(?:flat|clipped|absent|blind)|speed(?:_known)?|crest_factor|kurtosis|threshold"
    r"|wear(?:_overall|_band_\d+)?|order_phase_[\d.]+)$"
)

Json = dict[str, Any]


def text(given: str) -> str:
    return printable(given[:_LONGEST]) + "…" * (len(given) > _LONGEST)


def channel_name(names: list[str], channel: int) -> str:
    return text("".join(names[channel : channel + 1])) or f"channel {channel}"


def rule_label(rule: str) -> str:
    """A long one loses its middle, since names that are alike mostly differ at their ends."""
    half = _LONGEST_RULE // 2
    return printable(rule if len(rule) <= _LONGEST_RULE else f"{rule[:half]}…{rule[-half:]}")


def named(name: str) -> Json:
    """An alarm's or a value's name, with its `rule` as the user wrote it, and its `part` in words.

    `label` has both. So has `brief`, with the part first, for where the end may be cut off.
    """
    found = _PART.search(name)
    rule, part = (name[: found.start()], found[1].replace("_", " ")) if found else (name, "")
    words = list(filter(None, [rule_label(rule), part]))
    labels = {"label": " ".join(words), "brief": " of ".join(reversed(words))}
    return {"name": text(name), "rule": text(rule), "part": part} | labels


def folded(words: str) -> str:
    """For a search that minds neither case, nor width, nor the kind of a space, nor joiners."""
    return re.sub(r"[\u200c\u200d]", "", unicodedata.normalize("NFKC", words).casefold())
