"""Reading a config file, with errors that name the line or the key."""

import logging
import os
import re
import tomllib
from pathlib import Path
from typing import Any

import msgspec

from omd_stream.common.text import printable, suggestion
from omd_stream.config.settings import VERSION, Config
from omd_stream.formats.text.encoding import detect_encoding

log = logging.getLogger(__name__)

_MAX_BYTES = 2**20
# The parser's time and memory grow with the square of a dotted key's parts. Ours have three at most.
_LONG_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){32}""")


def load_config(path: Path | None) -> Config:
    """The config in this file, or the defaults for None."""
    if path is None:
        return Config()
    try:
        text, encoding = _read_text(path)
        if not text.strip():
            log.warning("%s is empty, so every setting is the default and there are no rules", path)
        if encoding == "cp1252":
            log.warning("%s is not UTF-8, so it is read as Windows-1252. If wrong, save it as UTF-8", path)
        config = _checked(_document(text))
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    _anchor_paths(config, path.parent)
    return config


def is_config(name: str) -> bool:
    """Whether a command's argument is meant as a config, and not as a source."""
    # A shell's <(...) and /dev/stdin can be read only once, so they cannot be looked into.
    if name.lower().endswith(".toml") or name.startswith(("/dev/fd/", "/dev/stdin", "/proc/self/fd/")):
        return True
    try:
        return os.path.isfile(name) and _document(_read_text(Path(name))[0]) is not None
    except (ValueError, OSError):
        return False


def _anchor_paths(config: Config, folder: Path) -> None:
    """Paths in a config start from its own folder, wherever the command runs."""

    def anchored(name: str) -> str:
        return str(folder / os.path.expanduser(name))

    def if_there(name: str) -> str:
        return anchored(name) if name and os.path.exists(anchored(name)) else name

    if own := re.fullmatch(r"python:(.+\.py):(\w+)", config.source.name):
        config.source.name = f"python:{if_there(own[1])}:{own[2]}"
    elif config.source.name not in ("demo", "mic", "-"):
        config.source.name = if_there(config.source.name)
    if config.output.kind == "file" and config.output.name != "-":
        config.output.name = anchored(config.output.name)
    for outlet in (config.publish, config.output):
        outlet.clients = [if_there(client) for client in outlet.clients]
        if outlet.secret_key:
            outlet.secret_key = anchored(outlet.secret_key)
    config.rules = config.rules.anchored(anchored)
    if config.history:
        config.history.file = anchored(config.history.file)
    if config.clips:
        config.clips.folder = anchored(config.clips.folder)


def override(section: msgspec.Struct, **flags: object) -> None:
    """Put in the flags that were given."""
    for name, value in flags.items():
        if value is not None and value != []:
            setattr(section, name, value)


def _read_text(path: Path) -> tuple[str, str]:
    """The text, and its encoding."""
    if not path.exists():
        raise FileNotFoundError(f"{path}: no such config file; check the path")
    with path.open("rb") as file:
        data = file.read(_MAX_BYTES + 1)
    encoding = detect_encoding(data)
    text = data.decode(encoding, "replace")
    if len(data) > _MAX_BYTES or "\0" in text:
        raise ValueError("this is not a TOML config; to play a recording, use --source FILE")
    return re.sub("\r+\n?", "\n", text).rstrip("\x1a"), encoding


def _document(text: str) -> dict[str, Any]:
    if long := _LONG_KEY.search(text):
        line = text.count("\n", 0, long.start()) + 1
        raise ValueError(f"line {line} has a key of over 32 dotted parts; see docs/config.md for the keys")
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ValueError(f"not valid TOML: {error}{_quote_line(text, str(error))}") from None


def _checked(document: dict[str, Any]) -> Config:
    version = document.get("version", VERSION)
    if isinstance(version, int) and version != VERSION:
        raise ValueError(f"this release reads config version {VERSION}, not {version}: upgrade omd-stream")
    try:
        return msgspec.convert(document, Config)
    except msgspec.ValidationError as error:
        raise ValueError(_explain(str(error))) from None


def _quote_line(text: str, problem: str) -> str:
    """The line that a syntax error points to, and the fix where that is hard to see."""
    number = re.search(r"at line (\d+)", problem)
    if not number:
        return ""
    line = text.split("\n")[int(number[1]) - 1]
    fixes = {
        "^```": "remove the Markdown fence",
        "[\u00a0\u202f]": "replace the no-break space with a plain one",
        "[\u2018\u2019\u201c\u201d]": "use straight quotes",
        r'"[^"]*\\': "put text with backslashes in single quotes",
    }
    found = [fix for pattern, fix in fixes.items() if re.search(pattern, line)]
    shown = re.sub(r"(?<=://).*", "...", line)[:120]  # A URL may hold a password.
    shown = shown.replace("\u00a0", r"\xa0").replace("\u202f", r"\u202f")  # They look like plain spaces.
    return "; ".join([f": {printable(shown)}", *found])


def _explain(problem: str) -> str:
    message, _, place = problem.partition(" - at `$.")
    place = place.rstrip("`")
    unknown = re.fullmatch("Object contains unknown field `(.*)`", message, re.DOTALL)
    if not unknown:
        brackets = {
            "Expected `array`, got `object`": f"[[{place}]]",
            "Expected `object | null`, got `array`": f"[{place}]",
        }
        fix = f"write {brackets[message]}" if message in brackets else "see docs/config.md"
        if re.fullmatch(r"Expected `(int|float|bool)\b.*`, got `str`", message):
            fix = "write the value alone, with no quotes or unit"
        if place == "engine.window":
            fix = 'write a count of samples with no quotes, or "auto"'
        return f"{place or 'config'}: {message.replace(' | null', '')}; {fix}"  # TOML has no null.
    key, places = unknown[1], _known_keys(msgspec.inspect.type_info(Config), "")
    table = re.sub(r"\[\d+\]|(?<=\.when)(\.when)+", "", place)
    homes = [f"[{home}]" if home else "the top of the file" for home, keys in places.items() if key in keys]
    homes = [home for home in homes if not home.endswith(".when]")]
    fix = (
        f"it belongs in {' or '.join(homes)}"
        if homes and key not in places[table]
        else suggestion(key, places[table])
    )
    return f"unknown key {key!r}{f' in [{place}]' if place else ''}: {fix}"


def _known_keys(info: Any, place: str) -> dict[str, list[str]]:
    """Every table's keys, by the table's name."""
    found: dict[str, list[str]] = {}
    children = [(child, place) for child in getattr(info, "types", ())]
    if isinstance(info, msgspec.inspect.ListType):
        children = [(info.item_type, place)]
    elif isinstance(info, msgspec.inspect.StructType):
        found[place] = [field.encode_name for field in info.fields]
        children = [(field.type, f"{place}.{field.encode_name}".lstrip(".")) for field in info.fields]
        if place.endswith(".when"):  # A condition may have a condition, without end.
            children = []
    for child, child_place in children:
        for table, keys in _known_keys(child, child_place).items():
            found[table] = list(dict.fromkeys([*found.get(table, []), *keys]))
    return found
