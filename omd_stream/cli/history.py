"""`omd-stream history`."""

import re
import sys
import time
from contextlib import ExitStack, closing
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, TextIO

from typer import Argument, Option

from omd_stream.common.text import printable, suggestion

_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400, "w": 7 * 86400, "y": 365 * 86400}
_LENGTH = re.compile(rf"(\d{{1,12}}(?:\.\d+)?) ?({'|'.join(_SECONDS)})", re.ASCII)
_WHEN = "so long ago, as 90s, 30m, 12h, 7d, 2w or 1y; or a time, as 2026-03-01 or 2026-03-01T22:00, in UTC"


def history(
    file: Annotated[Path, Argument(metavar="FILE", help="A history, or the config that names it.")],
    since: Annotated[str | None, Option(metavar="WHEN", help=f"From {_WHEN}.")] = None,
    until: Annotated[str | None, Option(metavar="WHEN", help="Up to this time.")] = None,
    channel: Annotated[
        str | None, Option("--channel", "-c", metavar="NAME", help="Only this channel, by name or index.")
    ] = None,
    only: Annotated[
        list[str] | None, Option(metavar="KIND", help="events, alarms, values or modes. Repeat for more.")
    ] = None,
    step: Annotated[
        str | None, Option(metavar="LENGTH", help="Give trends in steps at least this long, as 5m.")
    ] = None,
    as_csv: Annotated[bool, Option("--csv", help="Print every record as CSV.")] = False,
    as_json: Annotated[bool, Option("--json", help="Print every record as JSON.")] = False,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="Save the records: .csv or .json.")
    ] = None,
) -> None:
    """Print what a daemon has recorded, or export it. The daemon may still be running."""
    from omd_stream.daemon.history import export
    from omd_stream.daemon.history.reader import History, Span
    from omd_stream.daemon.ledger import distinct
    from omd_stream.formats.saving import check_output

    if file.suffix.lower() == ".toml":
        file = _named_in(file)
    writers = {".csv": export.write_csv, ".json": export.write_json}
    forms = {suffix for suffix, wanted in ((".csv", as_csv), (".json", as_json)) if wanted}
    if output:
        check_output(output, file)
        forms = forms or {output.suffix.lower()}
    if len(forms) > 1 or not forms <= set(writers):
        raise ValueError("choose one form: --csv, --json, or an output whose name ends in .csv or .json")
    for kind in only or ():
        if kind not in export.FIELDS:
            raise ValueError(f"--only does not know {kind!r}: {suggestion(kind, export.FIELDS)}")
    span = Span(_moment("--since", since, Span().since), _moment("--until", until, Span().until))
    if span.since > span.until:
        raise ValueError("--since is later than --until: swap them")
    if (finest := _length(step or "0s")) is None:
        raise ValueError(f"--step {step!r} is not a length of time: write it like 15s, 5m, 2h or 1d")

    with ExitStack() as stack:
        stored = stack.enter_context(closing(History.open(file)))
        index = None if channel is None else _index(channel, distinct(stored.sensors()))
        selection = export.Selection(span, index, finest, tuple(dict.fromkeys(only or export.FIELDS)))
        if not forms:
            for line in export.account(stored, selection):
                print(printable(line))
            return
        target: TextIO = stack.enter_context(output.open("w", encoding="utf-8")) if output else sys.stdout
        writers[forms.pop()](stored, selection, target)


def _named_in(config: Path) -> Path:
    from omd_stream.config.loading import load_config

    if (settings := load_config(config).history) is None:
        raise ValueError(f"{config} has no [history] table: give the file that 'run --history' wrote")
    return Path(settings.file)


def _length(text: str) -> float | None:
    found = _LENGTH.fullmatch(text.strip())
    return float(found[1]) * _SECONDS[found[2]] if found else None


def _moment(flag: str, text: str | None, default: float) -> float:
    if text is None:
        return default
    if (ago := _length(text)) is not None:
        return time.time() - ago
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise ValueError(f"{flag} {text!r} is not a time: give {_WHEN}") from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _index(channel: str, names: list[str]) -> int:
    if channel in names:
        return names.index(channel)
    if re.fullmatch(r"[0-9]{1,9}", channel) and int(channel) < len(names):
        return int(channel)
    raise ValueError(f"the history has no channel {channel!r}: {suggestion(channel, names)}")
