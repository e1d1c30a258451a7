"""A table with a header, wherever in the file it starts and however it was saved."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from datetime import timedelta
from itertools import islice
from pathlib import Path

from pipelines.datasets.annotations.cells import (
    MAX_ROWS,
    UNCLOSED_QUOTE,
    Cell,
    Grid,
    is_workbook,
    text_grids,
    workbook_grids,
)
from pipelines.datasets.annotations.headers import TIME_ROLES, Column, column_for
from pipelines.datasets.numerals import decimal_mark, is_comment, parse_seconds, tidy
from pipelines.errors import InputError

_MAX_ROWS_ABOVE_HEADER = 100
_RULE = re.compile(r"[ :+|]*[-=]{3}[-= :+|]*")  # under the header of a Markdown or printed table
_EMPTY = ("", "n/a", "na", "nan", "null", "none", "-", "--", "\u2014", "#n/a", "\\n")


@dataclass(frozen=True)
class Row:
    place: str  # the file and line, for messages
    cells: dict[str, Cell]  # by role
    columns: dict[str, Column]
    mark: str | None

    def text(self, role: str) -> str:
        """Empty where the cell, or its whole column, is."""
        cell = self.cells.get(role, "")
        text = f"{cell:.15g}" if isinstance(cell, float) else tidy(str(cell))
        if len(text) > 1 and text.endswith("'") and str(cell).strip().startswith("'"):
            text = text[:-1]
        return "" if text.casefold() in _EMPTY else text

    def seconds(self, role: str) -> float | None:
        if not (text := self.text(role)):
            return None
        cell, column = self.cells[role], self.columns[role]
        if isinstance(cell, timedelta):
            return cell.total_seconds()
        if isinstance(cell, float):
            return cell * column.unit_seconds
        try:
            return parse_seconds(text, self.mark, column.unit_seconds, column.short_clock)
        except ValueError as error:
            raise InputError(f"{self.place}: the {role} {text[:40]!r} {error}.") from None

    def span(self) -> tuple[float | None, float | None]:
        """Onset and duration, the latter from either column."""
        onset, duration, end = map(self.seconds, TIME_ROLES)
        if onset is None or end is None:
            return onset, duration
        if duration is not None and abs(onset + duration - end) > 1.001:
            raise InputError(
                f"{self.place}: onset {onset:.10g} s and duration {duration:.10g} s do not add up to the end, "
                f"{end:.10g} s. Correct one of them."
            )
        return onset, end - onset


def read_table(path: Path, is_header: Callable[[Collection[str]], bool], needs: str) -> list[Row]:
    """The rows below the first line whose roles satisfy `is_header`; in a workbook, of every sheet that has one."""
    workbook = is_workbook(path)
    tables = []
    for grid in workbook_grids(path) if workbook else text_grids(path):
        for number, cells in islice(grid.rows, _MAX_ROWS_ABOVE_HEADER):
            columns = [column_for(cell) if isinstance(cell, str) else None for cell in cells]
            known = [column.role for column in columns if column]
            # Split at spaces, a title or a header of several words can look like a header.
            if is_header(known) and (grid.separator != " " or len(known) >= len(list(filter(None, cells))) - 1):
                tables.append(_rows(grid, cells, _positions(f"{grid.place} {number}", cells, columns), columns))
                break
        if tables and not workbook:
            break
    if not tables:
        first = "" if workbook else next((str(row[0]) for _, row in next(text_grids(path)).rows if row), "")
        raise InputError(f"{path} has no header row with {needs}." + (f" It begins {first[:80]!r}." if first else ""))
    return [row for table in tables for row in table]


def _positions(place: str, header: list[Cell], columns: list[Column | None]) -> dict[str, int]:
    positions: dict[str, int] = {}
    for _, index, role in sorted((column.rank, index, column.role) for index, column in enumerate(columns) if column):
        if positions.setdefault(role, index) != index and role in TIME_ROLES:
            raise InputError(
                f"{place}: both {header[positions[role]]!r} and {header[index]!r} could be the {role}. "
                "Remove or rename one."
            )
    return positions


def _rows(grid: Grid, header: list[Cell], positions: dict[str, int], columns: list[Column | None]) -> list[Row]:
    found = []
    for number, cells in grid.rows:
        filled = [index for index, cell in enumerate(cells) if str(cell).strip()]
        if not filled or cells == header or is_comment(str(cells[0])) or _RULE.fullmatch("".join(map(str, cells))):
            continue
        place = f"{grid.place} {number}"
        if cells == [UNCLOSED_QUOTE]:
            raise InputError(f'{place}: a quote (") opens and is not closed. Close or remove it.')
        if grid.separator and filled[-1] >= len(header):
            raise InputError(
                f"{place} has {filled[-1] + 1} cells and the header {len(header)}. Put quotes around a value that "
                f"holds {grid.separator!r}, or name the extra column."
            )
        found.append((place, {role: cells[index] for role, index in positions.items() if index < len(cells)}))
        if len(found) > MAX_ROWS:
            raise InputError(f"{place}: the limit is {MAX_ROWS:,} rows. Keep only the seizures.")
    times = [
        cell
        for _, cells in found
        for role in (*TIME_ROLES, "recording duration")
        if isinstance(cell := cells.get(role), str)
    ]
    mark = decimal_mark(times)
    # Semicolons come from the locales where 1.234 is a thousand and more.
    if mark is None and grid.separator != ";" and not any("," in cell for cell in times):
        mark = "."
    by_role = {role: column for role, index in positions.items() if (column := columns[index])}
    return [Row(place, cells, by_role, mark) for place, cells in found]
