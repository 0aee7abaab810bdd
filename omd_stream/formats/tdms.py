"""National Instruments' TDMS, through npTDMS."""

import weakref
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from omd_stream.common.extras import require
from omd_stream.formats.arrays import Array, Contents
from omd_stream.formats.reader import Reader, Request, warn_of_default_step, warn_truncated
from omd_stream.formats.text.stated_rate import rate_in_variables

TDMS_MARK = b"TDSm"


def open_tdms(path: Path, request: Request) -> Reader:
    nptdms = require("nptdms", "daq", "reading TDMS files")
    # Given a path, npTDMS would trust a .tdms_index beside it, which may be out of date.
    file = path.open("rb")
    try:
        reader = _contents(nptdms.TdmsFile.open(file)).open(request)
    except BaseException:
        file.close()
        raise
    weakref.finalize(reader.blocks, file.close)
    warn_of_default_step(reader, request)
    return reader


def tdms_start(path: Path) -> float:
    """The Unix time at which its first waveform starts, or 0."""
    with path.open("rb") as file:
        groups = require("nptdms", "daq", "reading TDMS files").TdmsFile.read_metadata(file).groups()
    starts = [channel.properties.get("wf_start_time") for group in groups for channel in group.channels()]
    known = [start for start in starts if isinstance(start, np.datetime64)]
    return float((min(known) - np.datetime64(0, "s")) / np.timedelta64(1, "s")) if known else 0.0


def _contents(file: Any) -> Contents:
    if file.file_status.incomplete_final_segment:
        warn_truncated()
    contents = Contents()
    groups = [group for group in file.groups() if any(map(len, group.channels()))]
    for group in groups:
        for channel in group.channels():
            name = f"{group.name}/{channel.name}" if len(groups) > 1 else channel.name
            if contents.shape_of(name, [len(channel)], channel.dtype):
                rate = _rate(channel.properties) or _rate(group.properties) or _rate(file.properties)
                unit = str(channel.properties.get("unit_string", ""))
                facts = {"group": group.name, "leaf": channel.name, "unit": unit, "rate": rate}
                # A waveform is a signal however short it is, and need not end with its neighbours.
                facts |= {"table": (group.name, rate)} if "wf_increment" in channel.properties else {}
                stamped = channel.dtype.kind == "M"
                contents.arrays.append(
                    Array(name, len(channel), 1, partial(_pieces, channel), stamped, facts=facts)
                )
    return contents


def _rate(properties: dict[str, Any]) -> float | None:
    numbers = {key: float(value) for key, value in properties.items() if isinstance(value, int | float)}
    return rate_in_variables(numbers, "")


def _pieces(channel: Any, _columns: list[int], _step: int) -> Iterator[NDArray[Any]]:
    return (chunk[:][:, None] for chunk in channel.data_chunks())
