"""A table with a header, wherever in the file it starts and however it was saved. It is read a column at a time."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property
from itertools import compress, count, islice
from pathlib import Path

from pipelines.datasets.annotations.cells import (
    MAX_ROWS,
    UNCLOSED_QUOTE,
    Cell,
    Sheet,
    is_workbook,
    text_grids,
    workbook_grids,
)
from pipelines.datasets.annotations.clock_times import ClockTime, parse_clock
from pipelines.datasets.annotations.headers import TIME_ROLES, Column, column_for
from pipelines.datasets.numerals import decimal_mark, is_comment, parse_seconds, tidy
from pipelines.errors import InputError

MAX_COLUMNS = 1024  # that have a header
_MAX_ROWS_ABOVE_HEADER = 100
_RULE = re.compile(r"[ :+|]*[-=]{3}[-= :+|]*")  # under the header of a Markdown or printed table
_EMPTY = {"", "n/a", "na", "nan", "null", "none", "-", "--", "\u2014", "#n/a", "\\n"}
_ONE_DIGIT = str.maketrans("23456789", "1" * 8)
_SIMPLE_NUMBERS = {mark: re.compile(rf"[0-9]{{1,15}}(?:[{mark}][0-9]+)?") for mark in ".,"} | {
    None: re.compile("[0-9]{1,15}")
}

# A cell that cannot be read is an error only if its row counts.
Time = float | ClockTime | ValueError | None


def _text(cell: Cell) -> str:
    if isinstance(cell, str) and cell.isascii() and cell.isdigit():
        return cell
    text = f"{cell:.15g}" if isinstance(cell, float) else tidy(str(cell))
    if len(text) > 1 and text.endswith("'") and str(cell).strip().startswith("'"):
        text = text[:-1]
    return "" if text.casefold() in _EMPTY else text


@dataclass(frozen=True)
class AnnotationTable:
    """The rows below one header. Columns go by their position."""

    source: str  # the file and sheet, for messages
    separator: str | None
    headers: dict[int, str]
    columns: dict[int, Column]  # those whose header is known
    lines: list[int]
    rows: list[list[Cell]]

    def place(self, row: int) -> str:
        return f"{self.source} {self.lines[row]}"

    def positions(self, role: str) -> list[int]:
        """The columns of a role, the likeliest first."""
        own = [position for position, column in self.columns.items() if column.role == role]
        return sorted(own, key=lambda position: self.columns[position].rank)

    @cached_property
    def _gathered(self) -> dict[int, list[Cell]]:
        return {}

    def _cells(self, position: int | None) -> list[Cell]:
        if position is None:
            return [""] * len(self.rows)
        if position not in self._gathered:
            self._gathered[position] = [row[position] if position < len(row) else "" for row in self.rows]
        return self._gathered[position]

    def texts(self, column: str | int | None) -> list[str]:
        """Of a position, or of a role's likeliest column. Empty where the cell or the whole column is."""
        cells = self._cells(next(iter(self.positions(column)), None) if isinstance(column, str) else column)
        tidied = {cell: _text(cell) for cell in dict.fromkeys(cells)}
        return list(map(tidied.__getitem__, cells))

    def _joined(self, position: int) -> str:
        return "\n".join([cell.replace("\n", "_") for cell in self._cells(position) if type(cell) is str])

    @cached_property
    def _shapes(self) -> dict[int, set[str]]:
        """The few ways in which each long column of times is written."""
        roles = (*TIME_ROLES, "recording duration", "recording start")
        positions = [each for role in roles for each in self.positions(role)]
        return {each: set(self._joined(each).translate(_ONE_DIGIT).split("\n")) for each in positions}

    @cached_property
    def _decimal_mark(self) -> str | None:
        positions = [each for role in (*TIME_ROLES, "recording duration") for each in self.positions(role)]
        shapes = [shape for each in positions for shape in self._shapes[each] if not parse_clock(tidy(shape))]
        mark = decimal_mark(shapes)
        # Semicolons come from the locales where 1.234 is a thousand and more.
        return "." if mark is None and self.separator != ";" and not any("," in shape for shape in shapes) else mark

    def _time(self, cell: Cell, column: Column) -> Time:
        if isinstance(cell, timedelta):
            return ClockTime(cell.total_seconds(), str(cell))
        if isinstance(cell, float):
            return cell * column.unit_seconds
        if not (text := _text(cell)):
            return None
        try:
            if clock := parse_clock(text):
                return clock
            seconds = parse_seconds(text, self._decimal_mark, column.unit_seconds, column.short_clock)
        except ValueError as error:
            return ValueError(f"the {column.role} {text[:40]!r} {error}")
        return ClockTime(seconds, text) if column.short_clock == "hh:mm" and ":" in text else seconds

    def times(self, position: int | None) -> list[Time]:
        if position is None:
            return [None] * len(self.rows)
        column, is_simple = self.columns[position], _SIMPLE_NUMBERS[self._decimal_mark].fullmatch
        cells, unit = self._cells(position), column.unit_seconds
        if self.separator and all(map(is_simple, self._shapes.get(position, [""]))):
            return [float(number) * unit for number in self._joined(position).replace(",", ".").split()]
        return [
            float(cell.replace(",", ".")) * unit if type(cell) is str and is_simple(cell) else self._time(cell, column)
            for cell in cells
        ]

    def seconds(self, row: int, time: Time) -> float | None:
        """A time of that row, counted from the start of the recording."""
        if isinstance(time, ValueError):
            raise InputError(f"{self.place(row)}: {time}.")
        if isinstance(time, ClockTime) and time.of_day:
            raise InputError(f"{self.place(row)}: {time.text!r} is a time of day. Give seconds, or h:mm:ss elapsed.")
        return time.seconds if isinstance(time, ClockTime) else time

    def span(self, row: int, *times: Time) -> tuple[float | None, float | None]:
        """A row's onset and end, from its onset, duration and end."""
        onset, duration, end = [
            time if time is None or type(time) is float else self.seconds(row, time) for time in times
        ]
        if onset is None or duration is None:
            return onset, end
        if end is not None and abs(onset + duration - end) > 1.001:
            raise InputError(
                f"{self.place(row)}: onset {onset:.10g} s and duration {duration:.10g} s do not add up to the end, "
                f"{end:.10g} s. Correct one of them."
            )
        return onset, onset + duration if end is None else end


def _header(cells: list[Cell]) -> dict[int, str]:
    """Its filled cells; none if there are more than a header may have."""
    filled = list(islice(compress(count(), cells), MAX_COLUMNS + 1))
    return {at: text for at in filled if len(filled) <= MAX_COLUMNS and (text := str(cells[at]).strip())}


def read_tables(path: Path, is_header: Callable[[Collection[str]], bool], needs: str) -> list[AnnotationTable]:
    """The rows below the first line whose roles satisfy `is_header`; in a workbook, of every sheet that has one."""
    workbook = is_workbook(path)
    tables, first, too_wide = [], "", ""
    for grid in workbook_grids(path) if workbook else text_grids(path):
        for number, cells in islice(grid.rows, _MAX_ROWS_ABOVE_HEADER):
            headers = _header(cells)
            # Split at spaces, a long note further down is no header.
            if not (headers or too_wide) and (grid.separator != " " or number == 1):
                width = sum(map(bool, cells))
                too_wide = f"{grid.place} {number} has {width:,} columns" if width > MAX_COLUMNS else ""
            first = first or ("" if workbook else next(iter(headers.values()), "")[:80])
            columns = {at: column for at, text in headers.items() if (column := column_for(text))}
            known = [column.role for column in columns.values()]
            # Split at spaces, a title or a header of several words can look like a header.
            if is_header(known) and (grid.separator != " " or len(known) >= len(headers) - 1):
                tables.append(AnnotationTable(grid.place, grid.separator, headers, columns, *_rows(grid, cells)))
                break
        if tables and not workbook:
            break
    if not tables and too_wide:
        raise InputError(f"{too_wide}, and the limit is {MAX_COLUMNS:,}. Remove some, and keep {needs}.")
    if not tables:
        raise InputError(f"{path} has no header row with {needs}." + (f" It begins {first!r}." if first else ""))
    return tables


def _is_filler(cells: list[Cell]) -> bool:
    """An empty row, a comment, or a ruled line."""
    start = str(cells[0]).lstrip()[:1] if cells else ""
    if start.isalnum():
        return False
    text = "".join(map(str, filter(None, cells))).strip() or ("0" if 0.0 in cells else "")
    return not text or is_comment(str(cells[0])) or bool(_RULE.fullmatch(text))


def _rows(grid: Sheet, header: list[Cell]) -> tuple[list[int], list[list[Cell]]]:
    lines, rows, width = [], [], len(header)
    for number, cells in grid.rows:
        if cells == header or _is_filler(cells):
            continue
        if cells[0] == UNCLOSED_QUOTE:
            raise InputError(f'{grid.place} {number}: a quote (") opens and is not closed. Close or remove it.')
        if len(cells) > width and grid.separator and "".join(map(str, filter(None, cells[width:]))).strip():
            filled = max(at for at in compress(count(), cells) if str(cells[at]).strip()) + 1
            raise InputError(
                f"{grid.place} {number} has {filled} cells and the header {width}. Put quotes around a value that "
                f"holds {grid.separator!r}, or name the extra column."
            )
        lines.append(number)
        rows.append(cells)
        if len(rows) > MAX_ROWS:
            raise InputError(f"{grid.place} {number}: the limit is {MAX_ROWS:,} rows. Keep only the seizures.")
    return lines, rows
