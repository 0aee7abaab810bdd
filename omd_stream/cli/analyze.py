"""`omd-stream analyze`."""

import logging
import os
import signal
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from omd_stream.cli import options
from omd_stream.cli.flag_groups import Shaft, config_and_sources, with_groups
from omd_stream.common.text import printable

if TYPE_CHECKING:
    from omd_stream.archive.job import Job
    from omd_stream.archive.pool import Results

log = logging.getLogger(__name__)


@with_groups
def analyze(
    *,
    arguments: Annotated[
        list[str] | None, Argument(metavar="FILES", help="Recordings, or folders of them; and a config.")
    ] = None,
    config_file: Annotated[
        Path | None, Option("--config", metavar="CONFIG.toml", help="Channels, engine and rules, as for run.")
    ] = None,
    sources: Annotated[
        list[str] | None, Option("--source", "-s", metavar="FILE", help="As an argument. Repeat for more.")
    ] = None,
    output: Annotated[
        Path, Option("--output", "-o", metavar="FOLDER", help="Where the tables go, and a job resumes from.")
    ] = Path("omd-analysis"),
    interval: Annotated[float, Option(metavar="SECONDS", help="Signal per row of the modes table.")] = 60,
    jobs: Annotated[
        int | None,
        Option("--jobs", "-j", metavar="N", min=1, max=256, help="Local processes.  [default: one per core]"),
    ] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    band: options.Bands = None,
    window: options.Window = None,
    hop: options.Hop = None,
    rate: options.Rate = None,
    channels: options.ChannelCount = None,
    select: options.Select = None,
    format: options.Format = None,
    scale: options.Scale = None,
    units: options.Units = None,
    names: options.Names = None,
    shaft: Shaft,
) -> None:
    """Run the engine and the rules over many recordings, into tables of modes, alarms and values."""
    from omd_stream.archive.job import Job
    from omd_stream.archive.pool import run_here, run_on_cluster
    from omd_stream.config.loading import load_config, override

    if jobs and scheduler:
        raise ValueError("--jobs is for local processes: with --scheduler, the cluster's workers decide")
    files = [*(arguments or ()), *(sources or ())]
    if config_file is None:  # Only by its name: among recordings, an empty file is a failed one.
        config_file, _ = config_and_sources(
            [name for name in files if name.lower().endswith(".toml")], None, None
        )
        files = [name for name in files if Path(name) != config_file]
    if not files:
        raise ValueError("give the recordings to analyse: files, or folders of them")
    config = load_config(config_file)
    override(config.source, rate=rate, channels=channels, select=select, format=format)
    override(config.source, scale=scale, units=units, names=names)
    override(config.engine, bands=options.parse_bands(band), window=window, hop=hop)
    shaft.apply(config)
    job = Job([Path(name) for name in files], config, interval, output)

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    results = run_on_cluster(job.pending, scheduler) if scheduler else run_here(job.pending, jobs or _cores())
    try:
        with closing(results):
            _collect(job, results)
    except KeyboardInterrupt:
        log.warning("interrupted: run the same command again to resume")
        raise Exit(130) from None
    job.write_tables()
    done = f"{len(job.files) - len(job.failed)} of {len(job.files)} file(s) analysed, {job.alarms} alarm(s)"
    print(f"{done}: see modes.csv, alarms.csv, values.csv and files.csv in {printable(output)}")
    if job.failed:
        raise ValueError(f"{len(job.failed)} file(s) failed; {output / 'files.csv'} says why")


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _collect(job: "Job", results: "Results") -> None:
    """Record each result, under a progress bar on a terminal and with a line for each anywhere else."""
    from rich import progress
    from rich.console import Console

    total = len(job.files)
    done = total - len(job.pending)
    if resumed := done - len(job.failed):
        log.info("resuming: %d of %d file(s) are done already", resumed, total)
    for name, error in job.failed.items():
        log.error("%s: %s", name, error)
    console = Console(stderr=True)
    columns = progress.BarColumn(), progress.MofNCompleteColumn(), "files", progress.TimeElapsedColumn()
    with progress.Progress(
        *columns, "left:", progress.TimeRemainingColumn(), console=console, disable=not console.is_interactive
    ) as bar:
        line = bar.add_task("", total=total, completed=done)
        for count, (name, result) in enumerate(results, done + 1):
            job.record(name, result)
            bar.advance(line)
            for warning in result.warnings:
                log.warning("%s: %s", name, warning)
            if result.error:
                log.error("%s: %s", name, result.error)
            elif bar.disable:
                chosen = f"; chose a window of {result.window} samples" if result.chose_window else ""
                log.info("%d/%d %s: %d alarm(s)%s", count, total, name, len(result.alarms), chosen)
