"""`omd-stream decompose`."""

import contextlib
import json
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from omd_stream.cli import options

if TYPE_CHECKING:
    from omd_stream.common.arrays import Floats
    from omd_stream.record.result import Decomposition

_MOST_MISSING, _TABLE_WIDTH = 0.1, 110
_REPORTED = ("id", "band", "frequency", "amplitude", "phase", "family", "fundamental")


def decompose(
    file: Annotated[
        Path | None, Argument(metavar="FILE", help="A recording: audio, CSV, TDMS, MATLAB, NPY, ...")
    ] = None,
    source: Annotated[
        Path | None, Option("--source", "-s", metavar="FILE", help="The recording, if it is not an argument.")
    ] = None,
    band: options.Bands = None,
    near: Annotated[float | None, Option(metavar="HZ", help="Only the mode nearest to this.")] = None,
    max_modes: Annotated[
        int | None, Option(metavar="N", help="Only the strongest modes; the others stay in the residual.")
    ] = None,
    basis: options.Basis = None,
    rate: options.Rate = None,
    select: options.Select = None,
    shared: Annotated[
        bool, Option("--shared", help="Find one set of modes for all channels, each with its own waves.")
    ] = False,
    as_json: Annotated[bool, Option("--json", help="Print JSON in place of the table.")] = False,
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="FILE", help="Save modes, trend and residual: .wav, .csv or .npz."),
    ] = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw one channel's result: .png, .svg or .pdf.")
    ] = None,
) -> None:
    """Split a recording into its modes, which are found unless bands are given."""
    from omd_stream.common.atomic import open_atomically
    from omd_stream.common.extras import require
    from omd_stream.formats import saving
    from omd_stream.formats.recording import read
    from omd_stream.record import decompose as record
    from omd_stream.record.result import by_channel

    if file and source:
        raise ValueError(f"two recordings are named, {file} and {source}: decompose takes one")
    if not (file := file or source):
        raise ValueError("name a recording, as in: omd-stream decompose run7.csv")
    bands = options.parse_bands(band)
    for path, suffixes in ((output, saving.SUFFIXES), (plot, (".png", ".svg", ".pdf"))):
        if path:
            saving.check_output(path, file)
            if path.suffix.lower() not in suffixes:
                raise ValueError(f"cannot save as {path.name!r}: end the name in {', '.join(suffixes)}")
    if plot:
        require("matplotlib", "plot", "--plot").use("agg")
    recording = read(file, rate, select or None)
    if plot and len(recording.names) > 1 and not shared:
        raise ValueError(
            f"--plot draws one channel: choose it with --channel from {recording.names}, or add --shared"
        )

    fs, names = recording.sample_rate, recording.names
    request = record.checked_request(fs, bands, basis or "slepian", near, max_modes)
    with _progress_bar() as progress:
        if shared and len(names) > 1:
            with _blaming(str(file)):
                results = [record.take_apart(recording.samples, request, partial(progress, "all channels"))]
        else:
            results = []
            for name, samples in zip(names, recording.samples.T, strict=True):
                label = f"{file}, channel {name}"
                with _blaming(label, "; or pick other channels with --channel" if len(names) > 1 else ""):
                    whole = _bridged(samples, fs, label)
                    results.append(record.take_apart(whole, request, partial(progress, f"channel {name}")))
        channels = [channel for result in results for channel in by_channel(result)]
        if output:
            _save(output, channels, partial(progress, output.name, "saving"))
        if plot:
            progress(plot.name, "drawing", 0)
            with open_atomically(plot) as picture:
                results[0].plot().savefig(picture, format=plot.suffix[1:].lower())
    if as_json:
        print(json.dumps(_report(names, channels), indent=2))
    else:
        _show(names, channels)


@contextlib.contextmanager
def _blaming(label: str, advice: str = "") -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{label}: {error}{advice}") from None


@contextlib.contextmanager
def _progress_bar() -> Iterator[Callable[[str, str, float], None]]:
    """On a terminal, it shows what is being worked on, the stage, and how much of that is done."""
    from rich import progress
    from rich.console import Console

    from omd_stream.common.text import printable

    console = Console(stderr=True)
    words = progress.TextColumn("{task.description}", markup=False)
    columns = words, progress.BarColumn(), progress.TaskProgressColumn(), progress.TimeElapsedColumn()
    with progress.Progress(
        *columns, console=console, transient=True, disable=not console.is_interactive
    ) as bar:
        line = bar.add_task("cutting into bands", total=1)
        yield lambda subject, stage, share: bar.update(
            line, description=f"{printable(subject)}: {stage}", completed=min(share, 0.99)
        )


def _bridged(samples: "Floats", fs: float, label: str) -> "Floats":
    """With straight lines in place of the samples that are not finite."""
    import numpy as np

    from omd_stream.record.decompose import bridged

    missing = np.flatnonzero(~np.isfinite(samples))
    if not len(missing):
        return samples
    what = f"{len(missing)} of {len(samples)} samples missing (NaN or infinite), from {missing[0] / fs:g} s"
    if len(missing) > max(1, _MOST_MISSING * len(samples)) or len(missing) == len(samples):
        raise ValueError(f"{what}, which is too many to bridge: cut the recording there")
    warnings.warn(f"{label}: {what}; bridged by straight lines", stacklevel=1)
    return bridged(samples)


def _save(path: Path, results: list["Decomposition"], progress: Callable[[float], None]) -> None:
    import numpy as np

    from omd_stream.formats.saving import save_columns
    from omd_stream.record.modes import passing_samples

    columns: dict[str, Floats | Callable[[], Floats]] = {}
    facts: dict[str, Any] = {}
    for channel, result in enumerate(results):
        prefix = f"ch{channel}_" if len(results) > 1 else ""
        columns |= {f"{prefix}mode_{mode.id}": partial(passing_samples, mode) for mode in result.modes}
        columns |= {f"{prefix}trend": result.trend, f"{prefix}residual": result.residual}
        for name, kind in (("family", int), ("fundamental", float)):
            facts[prefix + name] = np.array([getattr(mode, name) for mode in result.modes], kind)
    save_columns(path, columns, results[0].sample_rate, facts, progress)


def _report(names: list[str], results: list["Decomposition"]) -> dict[str, Any]:
    return {
        "version": 1,
        "sample_rate": results[0].sample_rate,
        "samples": len(results[0].residual),
        "names": names,
        "orthogonality": max(result.orthogonality for result in results),
        "trend_share": [result.shares.trend for result in results],
        "residual_share": [result.shares.residual for result in results],
        "modes": [
            {"channel": channel, **{name: getattr(mode, name) for name in _REPORTED}, "share": share}
            for channel, result in enumerate(results)
            for mode, share in zip(result.modes, result.shares.modes, strict=True)
        ],
    }


def _show(names: list[str], results: list["Decomposition"]) -> None:
    from rich.console import Console

    from omd_stream.cli.tables import channel_labels, plain_table
    from omd_stream.record.result import HEADINGS, summary_rows

    rows = [
        (label, *row)
        for label, result in zip(channel_labels(names), results, strict=True)
        for row in summary_rows(result, len(result.modes))
    ]
    overlap = max(result.orthogonality for result in results)
    Console(width=max(Console().width, _TABLE_WIDTH)).print(
        plain_table(("channel", *HEADINGS), rows, ("channel",))
    )
    print(
        f"{len(results[0].residual)} samples at {results[0].sample_rate:g} Hz; the modes overlap by at most "
        f"{overlap:.1e} (0 is orthogonal)"
    )
