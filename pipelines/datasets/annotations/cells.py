"""The cells of a text table or a workbook, before anything is known about their meaning."""

import csv
import warnings
import zipfile
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any, NamedTuple, cast

from pipelines.errors import InputError
from pipelines.text import read_text, unreadable

MAX_WORKBOOK_BYTES = 2**27  # unpacked
MAX_ROWS = 500_000
UNCLOSED_QUOTE = "\x00"  # stands for a row that cannot be split; no text holds this character
_EXCEL_EPOCH = datetime(1899, 12, 31)

Cell = str | float | timedelta  # a workbook's numbers and times need no parsing


class Sheet(NamedTuple):
    place: str  # for messages; a row's number follows it
    separator: str | None
    rows: Iterator[tuple[int, list[Cell]]]


def is_workbook(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            magic = file.read(4)
    except OSError as error:
        raise unreadable(path, error) from None
    if magic == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{path} is an old or password-protected Excel workbook. Save it as plain .xlsx or CSV.")
    return magic == b"PK\x03\x04"


def text_grids(path: Path) -> Iterator[Sheet]:
    """One reading for each separator; only the right one will have a header."""
    lines = read_text(path).split("\n")
    for separator in "\t;,| ":
        yield Sheet(f"{path}, line", separator, _text_rows(lines, separator))


def _text_rows(lines: list[str], separator: str) -> Iterator[tuple[int, list[Cell]]]:
    # A quote that is never closed would swallow the rows after it, so strict=True.
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True, strict=True)
    while True:
        first_line = reader.line_num + 1
        try:
            row = next(reader)
        except StopIteration:
            return
        except csv.Error:
            if reader.line_num > first_line:
                yield first_line, [UNCLOSED_QUOTE]
                continue
            # Within one line it is only padding or a stray quote.
            row = next(csv.reader([lines[first_line - 1][:100_000]], delimiter=separator, skipinitialspace=True))
        yield first_line, cast(list[Cell], row)


def workbook_grids(path: Path) -> list[Sheet]:
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_WORKBOOK_BYTES:
                raise ValueError(f"it unpacks to more than {MAX_WORKBOOK_BYTES // 2**20} MB")
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            return [
                Sheet(f"{path}, sheet {sheet.title!r}, row", None, iter(_sheet_rows(sheet)))
                for sheet in book.worksheets
                if sheet.sheet_state == "visible"
            ]
    except Exception as error:  # openpyxl passes on whatever its XML and zip readers raise
        raise InputError(f"{path} cannot be read as an Excel workbook: {error}. Save it as .xlsx or CSV.") from None


def _sheet_rows(sheet: Any) -> list[tuple[int, list[Cell]]]:
    sheet.reset_dimensions()  # some writers state a size that is too small
    rows = []
    for number, row in enumerate(sheet.iter_rows(), 1):
        filled = next((at for at in range(len(row), 0, -1) if row[at - 1].value is not None), 0)
        if cells := [_workbook_cell(cell) for cell in row[:filled]]:
            rows.append((number, cells))
        if number > 2**20:
            raise ValueError("it has more rows than Excel allows")
    return rows


def _workbook_cell(cell: Any) -> Cell:
    value = cell.value
    if isinstance(value, time):
        value = datetime.combine(_EXCEL_EPOCH, value)
    if isinstance(value, datetime) and value.year <= 1900:
        value -= _EXCEL_EPOCH
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        # Excel takes a typed 12:30 for hours and minutes, which may not be what was meant.
        if not seconds and minutes and "s" not in cell.number_format.lower():
            return f"{minutes // 60:.0f}:{minutes % 60:02.0f}"
        return value
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value)
