"""The formats of recorders whose channels each have a header: TDMS, EDF and BDF, and UFF's data set 58."""

import warnings
import weakref
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from omd_stream.common.arrays import Floats
from omd_stream.common.extras import require
from omd_stream.formats.arrays import Array, Contents
from omd_stream.formats.columns import Column, held
from omd_stream.formats.labels import seconds_in
from omd_stream.formats.reader import RATE_FLAG, Reader, Request, warn, warn_of_default_step, warn_truncated
from omd_stream.formats.selection import select
from omd_stream.formats.text.stated import rate_in_variables
from omd_stream.formats.timebase.axes import tidy

TDMS_MARK = b"TDSm"

# The version, the patient and the recording, and then the date and time at which it starts.
EDF_MARK = rb"0 {7}[^\n]{160}[ \d]\d.[ \d]\d.(?:\d\d|yy)[ \d]\d.[ \d]\d.[ \d]\d"
BDF_MARK = rb"\xffBIOSEMI"
_EDF_RECORD_COUNT = slice(236, 244)

# A line of -1, and the number of the first data set, each in six places.
UFF_MARK = rb"(?: *\r?\n)*    -1 *\r?\n(?:    (?:15|18|55|58|82)|   1(?:51|64)|  (?:18|24)\d\d)[b \r\n]"
_FUNCTION = 58
_GENERAL, _TIME_RESPONSE = 0, 1
_UNKNOWN_AXIS, _TIME_AXIS = 0, 17
# The step is written with six digits.
_STEP_ERROR = 5e-6


def open_tdms(path: Path, request: Request) -> Reader:
    nptdms = require("nptdms", "daq", "reading TDMS files")
    # Given a path, npTDMS would trust a .tdms_index beside it, which may be out of date.
    file = path.open("rb")
    try:
        reader = _tdms_contents(nptdms.TdmsFile.open(file)).open(request)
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


def _tdms_contents(file: Any) -> Contents:
    if file.file_status.incomplete_final_segment:
        warn_truncated()
    contents = Contents()
    groups = [group for group in file.groups() if any(map(len, group.channels()))]
    for group in groups:
        for channel in group.channels():
            name = f"{group.name}/{channel.name}" if len(groups) > 1 else channel.name
            if contents.shape_of(name, [len(channel)], channel.dtype):
                rate = (
                    _tdms_rate(channel.properties)
                    or _tdms_rate(group.properties)
                    or _tdms_rate(file.properties)
                )
                unit = str(channel.properties.get("unit_string", ""))
                facts = {"group": group.name, "leaf": channel.name, "unit": unit, "rate": rate}
                # A waveform is a signal however short it is, and need not end with its neighbours.
                facts |= {"table": (group.name, rate)} if "wf_increment" in channel.properties else {}
                stamped = channel.dtype.kind == "M"
                contents.arrays.append(
                    Array(name, len(channel), 1, partial(_tdms_pieces, channel), stamped, facts=facts)
                )
    return contents


def _tdms_rate(properties: dict[str, Any]) -> float | None:
    numbers = {key: float(value) for key, value in properties.items() if isinstance(value, int | float)}
    return rate_in_variables(numbers, "")


def _tdms_pieces(channel: Any, _columns: list[int], _step: int) -> Iterator[NDArray[Any]]:
    return (chunk[:][:, None] for chunk in channel.data_chunks())


def open_edf(path: Path, request: Request) -> Reader:
    edfio = require("edfio", "formats", "reading EDF and BDF files")
    with path.open("rb") as file:
        header = file.read(256)
    load = edfio.read_edf if header.startswith(b"0") else edfio.read_bdf
    with warnings.catch_warnings(record=True) as complaints:
        warnings.simplefilter("always", UserWarning)
        edf = load(path, header_encoding="latin-1")
    # A recorder may leave the count of records at -1. Then only a part of a record shows a cut.
    sign = "incomplete" if header[_EDF_RECORD_COUNT].strip() == b"-1" else "record"
    if any(sign in str(complaint.message).lower() for complaint in complaints):
        warn_truncated()
    if edf.reserved.endswith("+D") and not edf.is_continuous:
        problem = "it was recorded with pauses"
        if not request.sample_rate:
            raise ValueError(f"{problem}. To join its parts anyway, {RATE_FLAG}")
        warn(f"{problem}; its parts are joined at the rate given")
    return select([_edf_column(signal, edf.num_data_records) for signal in edf.signals], request).reader()


def _edf_column(signal: Any, records: int) -> Column:
    rate, length = signal.sampling_frequency, records * signal.samples_per_data_record
    column = Column(signal.label, signal.physical_dimension, rate, length=length, filled=length)
    column.table = column.group = f"{rate:g} Hz"
    column.pieces = partial(_edf_pieces, signal, length)
    return column


def _edf_pieces(signal: Any, length: int, _places: list[int], step: int) -> Iterator[Floats]:
    rate = signal.sampling_frequency
    for start in range(0, length, step):
        yield signal.get_data_slice(start / rate, min(start + step, length) / rate)[:, None]


def open_uff(path: Path, request: Request) -> Reader:
    file = require("pyuff", "formats", "reading UFF files").UFF(str(path))
    if hasattr(file, "read_datasets"):
        types, read = file.get_dataset_types(), file.read_datasets
    else:  # Python 3.11 and 3.12 get only the releases with these names.
        types, read = file.get_set_types(), file.read_sets
    functions = [read(int(place)) for place in np.flatnonzero(np.equal(types, _FUNCTION))]
    histories = list(filter(_is_time_history, functions))
    with path.open("rb") as raw:
        raw.seek(max(0, path.stat().st_size - 256))
        is_cut = not raw.read().rstrip(b"\r\n\0\x1a ").endswith(b"    -1")
    if not histories:
        found = "it is cut short" if is_cut else "it holds only spectra or geometry"
        raise ValueError(f"this UFF file has no whole time history, as {found}: export the time data")
    if is_cut or any(len(history["data"]) < history["num_pts"] for history in histories):
        warn_truncated()
    if len(histories) < len(functions):
        warn(f"{len(functions) - len(histories)} function(s) that are no time history are left out")
    names = _uff_names(histories)
    columns = [column for pair in zip(names, histories, strict=True) for column in _uff_columns(*pair)]
    return select(columns, request).reader()


def _is_time_history(function: Mapping[str, Any]) -> bool:
    kind, axis = function["func_type"], function["abscissa_spec_data_type"]
    in_time = axis in (_UNKNOWN_AXIS, _TIME_AXIS) if kind == _TIME_RESPONSE else axis == _TIME_AXIS
    return kind in (_GENERAL, _TIME_RESPONSE) and in_time and np.isrealobj(function["data"])


def _uff_names(histories: list[Mapping[str, Any]]) -> list[str]:
    """The first that tells the channels apart: their titles, their points, or nodes and directions."""
    for form in ("{id1}", "{rsp_ent_name}", "{rsp_node}:{rsp_dir}"):
        names = [_uff_text(form.format_map(history)) for history in histories]
        if all(names) and len(set(names)) == len(names):
            return names
    return [""] * len(histories)


def _uff_text(field: str) -> str:
    return "" if field.strip().upper() == "NONE" else field.strip()


def _uff_columns(name: str, history: Mapping[str, Any]) -> list[Column]:
    values = history["data"][: history["num_pts"]]
    signal = Column(name, _uff_text(history.get("ordinate_axis_units_lab", "")))
    seconds = seconds_in(history.get("abscissa_axis_units_lab", "")) or 1.0
    if history["abscissa_spacing"]:
        step = history["abscissa_inc"] * seconds
        signal.rate = tidy(1 / step, _STEP_ERROR) if step > 0 else None
        return held([signal], values[:, None])
    time = Column("time", "s")
    time.table = signal.table = (id(history),)
    return held([time, signal], np.column_stack([seconds * history["x"][: len(values)], values]))
