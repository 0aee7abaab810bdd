"""Excel workbooks, through python-calamine. A sheet is read as the text table that it would export."""

import re
import zipfile
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from pathlib import Path

from omd_stream.common.extras import require
from omd_stream.formats.packed import check_growth
from omd_stream.formats.reader import Reader, Request, warn
from omd_stream.formats.selection import select
from omd_stream.formats.text.encoding import head_of
from omd_stream.formats.text.layout import find_layout
from omd_stream.formats.text.mending import ungrouped
from omd_stream.formats.text.stated import rate_in_text
from omd_stream.formats.text.table import table_columns

XLS_MARK = rb"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"
# calamine fills the whole rectangle around a sheet's cells, however few they are.
MOST_CELLS = 2**25
_BATCH_ROWS = 4096
# A sheet with no more rows than this, beside one four times as long, holds settings.
_SETTING_ROWS = 100
_ROW = re.compile(r"\t*[-+]?\d|.*\t[-+]?\d\S*\t[-+]?\d")
_CELL = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]+)(\d+)["'](?![^<>]*/>)""")


def open_workbook(path: Path, request: Request) -> Reader:
    calamine = require("python_calamine", "formats", "reading Excel workbooks")
    if zipfile.is_zipfile(path):
        _check_size(path)
    with path.open("rb") as file:
        book = calamine.CalamineWorkbook.from_filelike(file)
    sheets = {
        name: ["\t".join(map(_text, row)) for row in book.get_sheet_by_name(name).to_python()]
        for name in book.sheet_names
    }
    shown = [
        sheet.name for sheet in book.sheets_metadata if sheet.visible == calamine.SheetVisibleEnum.Visible
    ]
    name = _chosen_sheet(sheets, shown, request)
    lines = sheets.pop(name)
    notes = [other for other, rows in sheets.items() if len(rows) <= min(_SETTING_ROWS, len(lines) / 4)]
    if (tables := [other for other in sheets if other not in notes]) and request.channels is None:
        warn(
            f"sheet {name!r} is read, and not {', '.join(map(repr, tables[:10]))}; "
            "to choose one, give its name with --channel (channels= in Python)"
        )

    def batches() -> Iterator[list[str]]:
        return (lines[start : start + _BATCH_ROWS] for start in range(0, len(lines), _BATCH_ROWS))

    layout = find_layout(head_of(batches), "\t")
    stated = rate_in_text([line for other in notes for line in sheets[other]])
    for column in layout.columns.values():
        column.rate = column.rate or stated
    columns = table_columns(batches, layout, request)
    for column in columns:
        column.group = column.group or name
    wanted = request.channels and [
        c.removeprefix(f"{name}/") if isinstance(c, str) else c for c in request.channels
    ]
    return select(columns, Request(request.sample_rate, wanted)).reader()


def _chosen_sheet(sheets: dict[str, list[str]], shown: list[str], request: Request) -> str:
    """The one that a channel is named after, as in `Run 2` or `Run 2/x`; or else the first long one.

    A hidden sheet comes into it only if none that is `shown` has rows of numbers.
    """
    named = {str(choice).partition("/")[0] for choice in request.channels or ()} & set(sheets)
    if len(named) > 1:
        raise ValueError("choose the channels of one sheet only")
    tables = [name for name in shown if sum(map(bool, map(_ROW.match, sheets[name][:1000]))) > 2]
    lengths = {name: len(sheets[name]) for name in tables or sheets}
    longest = max(lengths.values())
    return named.pop() if named else next(name for name, rows in lengths.items() if 2 * rows >= longest)


def _text(cell: object) -> str:
    if isinstance(cell, float | int):
        return repr(float(cell)).removesuffix(".0")
    if isinstance(cell, timedelta):
        return f"{cell.days} days {(datetime.min + cell % timedelta(1)).time()}"
    if isinstance(cell, date | time):
        return cell.isoformat()
    return ungrouped(" ".join(str(cell).replace('"', "'").split()))


def _check_size(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        check_growth(path, sum(member.file_size for member in archive.infolist()))
        for member in archive.infolist():
            rows = width = 0
            rest = b""
            with archive.open(member) as file:  # Reading it to its end also proves the size that it states.
                while piece := file.read(2**20):
                    cells = _CELL.findall(rest + piece)
                    rows = max([rows, *(int(row) for _, row in cells)])
                    width = max([width, *map(_column_number, {letters for letters, _ in cells})])
                    rest = piece[-256:]
            if rows * width > MOST_CELLS:
                raise ValueError(
                    f"a sheet spans {rows} rows by {width} columns, and the limit is {MOST_CELLS} cells: "
                    "delete stray cells, or save it as CSV"
                )


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("@")) * 26**place for place, letter in enumerate(letters.upper()[::-1]))
