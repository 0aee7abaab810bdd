"""Modes as a table on a terminal, or as plain lines anywhere else."""

import itertools
import math
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, NamedTuple

from rich import box
from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from omd_stream.common.mode import LONE
from omd_stream.common.text import printable

if TYPE_CHECKING:
    from omd_stream.daemon.metrics import Report
    from omd_stream.wire.messages import ModeSummary

_LOUDEST_BAR = 16
_COLUMNS = (
    "channel",
    "mode",
    "frequency, Hz",
    "amplitude",
    "family, Hz",
    "order phase",
    "phase",
    "band, Hz",
    "",
)
_KEPT_COLUMNS = 4


class Snapshot(NamedTuple):
    channels: Mapping[str, Sequence["ModeSummary"]]  # By label.
    health: str
    alarms: Sequence[str]


def channel_labels(names: Sequence[str]) -> list[str]:
    """The names, each after its index if any two are the same."""
    distinct = len(set(names)) == len(names)
    return [name if distinct else f"{index} {name}" for index, name in enumerate(names)]


def snapshot_of(report: "Report") -> Snapshot:
    from omd_stream.wire.overview import shaft_speed, troubles
    from omd_stream.wire.packing import latest_modes

    status, readings = report.status, report.readings
    seconds = readings.start[-1] / readings.sample_rate if readings else 0
    moment = f"{seconds:.1f} s"
    if status.snapshot is not None:
        moment = time.strftime("snapshot of %Y-%m-%d %H:%M:%S", time.localtime(status.snapshot))
        moment = moment if status.snapshot else "no snapshot yet"
    health = (
        f"{status.state}, {moment}, load {status.load:.1%}, "
        f"{status.gaps} gaps, {status.dropped} dropped{shaft_speed(readings)}{troubles(status)}"
    )
    labels = enumerate(channel_labels(status.names) if status.state in ("running", "ended") else ())
    channels = {label: latest_modes(readings, index) for index, label in labels} if readings else {}
    return Snapshot(channels, health, [str(alarm) for alarm in report.alarms])


def plain_table(columns: Sequence[str], rows: Iterable[Iterable[object]], left: Sequence[str] = ()) -> Table:
    """A table whose cells are never read as markup."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for column in columns:
        table.add_column(column, justify="left" if column in left else "right")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    return table


def _hertz(frequency: float, decimals: int) -> str:
    return f"{frequency:.{decimals}{'f' if abs(frequency) < 1e12 else 'e'}}"


def _degrees(radians: float | None) -> str:
    return "" if radians is None or not math.isfinite(radians) else f"{math.degrees(radians):.1f}"


def _cells(mode: "ModeSummary", loudest: float) -> dict[str, object]:
    if not math.isfinite(mode.amplitude):
        return {"mode": mode.id, "frequency, Hz": "no reading"}
    pitch = _hertz(mode.fundamental or mode.frequency, 2)
    return {
        "mode": mode.id,
        "frequency, Hz": _hertz(mode.frequency, 3),
        "amplitude": f"{mode.amplitude:#.4g}",
        "phase": _degrees(mode.phase),
        "order phase": _degrees(mode.order_phase),
        "family, Hz": "" if mode.family == LONE else f"{mode.family} at {pitch}",
        "band, Hz": f"{mode.band[0]:.6g} - {mode.band[1]:.6g}",
        "": "█" * round(_LOUDEST_BAR * (mode.amplitude / loudest)) if mode.amplitude > 0 else "",
    }


def mode_table(channels: Mapping[str, Sequence["ModeSummary"]], width: int, bars: bool) -> Table:
    """Columns that are empty are left out, and so are the last ones where they do not fit."""
    rows: list[dict[str, object]] = []
    for label, modes in channels.items():
        loudest = max((mode.amplitude for mode in modes if mode.amplitude > 0), default=0)
        rows += [
            {"channel": label} | cells for cells in [_cells(m, loudest) for m in modes] or [{"mode": "none"}]
        ]
    columns = list(_COLUMNS[:_KEPT_COLUMNS])
    width += 1 - sum(_width(column, rows) for column in columns)
    for column in _COLUMNS[_KEPT_COLUMNS : None if bars else -1]:
        if any(row.get(column) for row in rows) and (width := width - _width(column, rows)) >= 0:
            columns.append(column)
    return plain_table(
        columns, ([row.get(column, "") for column in columns] for row in rows), ("channel", "")
    )


def _width(column: str, rows: list[dict[str, object]]) -> int:
    return 3 + max([len(column), *(len(str(row.get(column, ""))) for row in rows)])


def _mode_words(mode: "ModeSummary") -> str:
    if not math.isfinite(mode.amplitude):
        return f"#{mode.id} no reading"
    words = f"#{mode.id} {_hertz(mode.frequency, 2)} Hz amplitude {mode.amplitude:.4g}"
    if degrees := _degrees(mode.order_phase):
        return f"{words} order phase {degrees} deg"
    if mode.family != LONE:
        return f"{words} family {mode.family} at {_hertz(mode.fundamental or mode.frequency, 2)} Hz"
    return words


def mode_lines(snapshot: Snapshot) -> Iterator[str]:
    channels, health, alarms = snapshot
    if alarms:
        health += f", {len(alarms)} active alarm(s)"
    if not channels:
        yield health
    for label, modes in channels.items():
        yield f"{label}: {', '.join(map(_mode_words, modes)) or 'no modes'} ({health})"


@contextmanager
def display(
    write: Callable[[str], object], live: bool = True
) -> Iterator[Callable[[Callable[[], Snapshot]], None]]:
    """A function to call often with a way to get the picture. Away from a terminal, lines go to `write`."""
    console = Console()
    live = live and console.is_terminal and not console.is_dumb_terminal
    began = time.monotonic()
    due = began + 0.25
    table = Live(console=console, auto_refresh=False)

    def show(take: Callable[[], Snapshot]) -> None:
        nonlocal due
        now = time.monotonic()
        if now < due:
            return
        snapshot = take()
        if live:
            # Health and alarms come first, because a terminal cuts off the end of a long table.
            # Only the channels that can fit are laid out, as that is slow.
            fitting = dict(itertools.islice(snapshot.channels.items(), console.height))
            picture = Group(
                Text(printable(snapshot.health), "dim"),
                *(Text(printable(alarm), "bold red") for alarm in snapshot.alarms),
                mode_table(fitting, console.width, console.encoding == "utf-8"),
            )
            table.update(picture, refresh=True)
            due = now + 0.2
        else:
            for line in mode_lines(snapshot):
                write(line)
            # Often at first, for someone trying it out; then seldom, for a log that runs for a year.
            due = now + min(60, max(1, (now - began) / 10))

    if live:
        with table:
            yield show
    else:
        yield show
