"""Modes as a table on a terminal, or as plain lines anywhere else."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NamedTuple, Protocol

from rich import box
from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from omd_stream.common.text import printable

_LOUDEST_BAR = 16


class ModeLike(Protocol):
    id: int
    band: tuple[float, float]
    frequency: float
    amplitude: float


class Snapshot(NamedTuple):
    channels: Mapping[str, Sequence[ModeLike]]  # By label.
    health: str
    alarms: Sequence[str]


def channel_labels(names: Sequence[str]) -> list[str]:
    """The names, each after its index if any two are the same."""
    distinct = len(set(names)) == len(names)
    return [name if distinct else f"{index} {name}" for index, name in enumerate(names)]


def plain_table(columns: Sequence[str], rows: Iterable[Iterable[object]], left: Sequence[str] = ()) -> Table:
    """A table whose cells are never read as markup."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for column in columns:
        table.add_column(column, justify="left" if column in left else "right")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    return table


def mode_table(channels: Mapping[str, Sequence[ModeLike]], bars: bool) -> Table:
    rows: list[Sequence[object]] = []
    for label, modes in channels.items():
        loudest = max((mode.amplitude for mode in modes), default=0) or 1
        for mode in modes:
            band = f"{mode.band[0]:.6g} - {mode.band[1]:.6g}"
            bar = "█" * round(_LOUDEST_BAR * max(mode.amplitude, 0) / abs(loudest)) if bars else ""
            rows.append((label, mode.id, f"{mode.frequency:.3f}", f"{mode.amplitude:#.4g}", band, bar))
        if not modes:
            rows.append((label, "none"))
    return plain_table(
        ("channel", "mode", "frequency, Hz", "amplitude", "band, Hz", ""), rows, ("channel", "")
    )


def mode_lines(snapshot: Snapshot) -> Iterator[str]:
    channels, health, alarms = snapshot
    if alarms:
        health += f", {len(alarms)} active alarm(s)"
    if not channels:
        yield health
    for label, modes in channels.items():
        listed = ", ".join(
            f"#{mode.id} {mode.frequency:.2f} Hz amplitude {mode.amplitude:.4g}" for mode in modes
        )
        yield f"{label}: {listed or 'no modes'} ({health})"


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
            picture = Group(
                Text(printable(snapshot.health), "dim"),
                *(Text(printable(alarm), "bold red") for alarm in snapshot.alarms),
                mode_table(snapshot.channels, console.encoding == "utf-8"),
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
