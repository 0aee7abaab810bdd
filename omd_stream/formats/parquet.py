"""Parquet tables, through pyarrow."""

import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from omd_stream.common.arrays import Floats
from omd_stream.common.extras import require
from omd_stream.formats.columns import Column, surveyed
from omd_stream.formats.labels import split_label
from omd_stream.formats.reader import Reader, Request, block_length
from omd_stream.formats.selection import select
from omd_stream.formats.text.encoding import head_of
from omd_stream.formats.text.layout import find_layout
from omd_stream.formats.text.stated import rate_in_text
from omd_stream.formats.text.table import table_columns
from omd_stream.formats.text.turns import names_channel

# The mark, and the first byte of a page's header.
PARQUET_MARK = rb"PAR1\x15"
_DATE_UNITS = {"date32[day]": "D", "date64[ms]": "ms"}
_PURPOSE = "formats", "reading Parquet files"


def open_parquet(path: Path, request: Request) -> Reader:
    arrow, parquet = require("pyarrow", *_PURPOSE), require("pyarrow.parquet", *_PURPOSE)
    with path.open("rb") as file:
        schema = parquet.read_schema(file)
    types = arrow.types
    kinds = types.is_integer, types.is_floating, types.is_decimal, types.is_boolean, types.is_temporal
    numbers = [field for field in schema if any(is_kind(field.type) for is_kind in kinds)]
    texts = [field for field in schema if field not in numbers and _is_text(field.type)]
    if not numbers:
        raise ValueError("it has no column of numbers: save each channel as one, with a row for each sample")

    def batches(fields: list[Any]) -> Iterator[Any]:
        with path.open("rb") as file:
            names = [field.name for field in fields]
            yield from parquet.ParquetFile(file).iter_batches(block_length(len(fields)), columns=names)

    def blocks() -> Iterator[Floats]:
        origins: dict[int, int] = {}
        for batch in batches(numbers):
            yield np.column_stack(
                [_floats(column, origins, place) for place, column in enumerate(batch.columns)]
            )

    def lines() -> Iterator[list[str]]:
        csv = require("pyarrow.csv", *_PURPOSE)
        for index, batch in enumerate(batches([field for field in schema if field in numbers + texts])):
            names = [field.name + " (s)" * types.is_duration(field.type) for field in batch.schema]
            table, text = arrow.table(list(map(_for_text, batch.columns)), names), io.BytesIO()
            csv.write_csv(table, text, csv.WriteOptions(include_header=not index))
            yield text.getvalue().decode(errors="replace").splitlines()

    notes = (schema.metadata or {}).items()
    rate = rate_in_text([b"=".join(note).decode(errors="replace") for note in notes])
    if texts or any(names_channel(field.name) for field in numbers):
        # Its channels may take turns down the rows, which the parser of text can tell.
        layout = find_layout(head_of(lines), ",")
        for column in layout.columns.values():
            column.rate = rate
        return select(table_columns(lines, layout, request), request).reader()
    columns = [Column(*split_label(field.name), rate, types.is_temporal(field.type)) for field in numbers]
    columns[0].leading = len(columns) > 1
    return select(surveyed(columns, blocks), request).reader()


def _is_text(kind: Any) -> bool:
    return "string" in str(kind) and not kind.num_fields


def _for_text(column: Any) -> Any:
    """In a type whose text has all its digits."""
    kind = str(column.type)
    if _is_text(column.type):
        return column.cast("string")
    if kind.startswith("duration"):
        return _floats(column, {0: 0}, 0)
    return column.cast("float64") if kind in ("float", "halffloat", "bool") else column


def _floats(column: Any, origins: dict[int, int], place: int) -> Floats:
    """Dates and durations as seconds from the first, which `origins` keeps. A null is NaN."""
    unit = getattr(column.type, "unit", _DATE_UNITS.get(str(column.type)))
    if not unit:
        return column.cast("float64", safe=False).to_numpy(zero_copy_only=False)
    ticks = column.view(f"int{column.type.bit_width}").cast("int64")
    origin = origins.setdefault(place, known[0].as_py()) if len(known := ticks.drop_null()) else 0
    seconds = (ticks.fill_null(origin).to_numpy() - origin).astype(f"m8[{unit}]") / np.timedelta64(1, "s")
    return np.where(column.is_null().to_numpy(zero_copy_only=False), np.nan, seconds)
