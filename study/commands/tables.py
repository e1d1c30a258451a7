"""Tables that fit the terminal without breaking a word."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from itertools import zip_longest
from typing import Any

from rich.cells import cell_len

from study.analysis.markup import one_line
from study.terminal import broken_at_spaces, width_of

GAP = "  "
PIPED_WIDTH = 200
SHORT_CELL = 24  # one as short as this, such as an interval, is not broken

Rows = Sequence[Sequence[str]]


def cell(value: Any) -> str:
    return "-" if value is None else f"{value:.3f}" if isinstance(value, float) else one_line(str(value))


def _natural_width(column: Sequence[str]) -> int:
    return max(cell_len(line) for text in column for line in text.split("\n"))


def _least_width(column: Sequence[str]) -> int:
    """The heading is first."""
    pieces = [*column[0].split(), *(word for text in column[1:] for word in text.split())]
    return max([1, *map(cell_len, pieces), *(min(cell_len(text), SHORT_CELL) for text in column[1:])])


def _total(widths: Iterable[int]) -> int:
    return sum(width + len(GAP) for width in widths) - len(GAP)


def _lines(columns: Rows, room: int) -> Iterator[str]:
    widths, least = list(map(_natural_width, columns)), list(map(_least_width, columns))
    while _total(widths) > room and widths != least:
        widths[max(range(len(widths)), key=lambda index: widths[index] - least[index])] -= 1
    for number, row in enumerate(zip(*columns, strict=True)):
        broken = [
            [part for line in text.split("\n") for part in broken_at_spaces(line, width)]
            for text, width in zip(row, widths, strict=True)
        ]
        for parts in zip_longest(*broken, fillvalue=""):
            padded = (part + " " * (width - cell_len(part)) for part, width in zip(parts, widths, strict=True))
            yield GAP.join(padded).rstrip()
        if number == 0:
            yield "─" * min(_total(widths), room)


def _as_records(columns: Rows, room: int) -> Iterator[str]:
    """Each row as its name, with the other cells in a paragraph under it."""
    headings, *rows = zip(*columns, strict=True)
    for row in rows:
        yield row[0]
        pairs = [
            f"{' '.join(title.split())}: {text}" for title, text in zip(headings[1:], row[1:], strict=True) if text
        ]
        # A no-break space keeps a short pair on one line.
        joined = "; ".join(pair.replace(" ", "\xa0") if len(pair) < room // 2 else pair for pair in pairs)
        yield from (line.replace("\xa0", " ") for line in broken_at_spaces(GAP + joined, room, GAP))


def _key_count(columns: Rows) -> int:
    """How many of the first columns it takes to tell the rows apart."""
    distinct = [len(set(zip(*columns[: count + 1], strict=True))) for count in range(len(columns))]
    return distinct.index(distinct[-1]) + 1


def _in_parts(columns: Rows, keys: int, room: int) -> Iterator[str]:
    """As several tables, each with the first `keys` columns."""
    parts = [list(columns[:keys])]
    for column in columns[keys:]:
        if len(parts[-1]) > keys and _total(map(_least_width, (*parts[-1], column))) > room:
            parts.append(list(columns[:keys]))
        parts[-1].append(column)
    for number, part in enumerate(parts):
        yield from [""] * bool(number)
        yield from _lines(part, room)


def print_table(headings: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    columns = list(zip(headings, *([cell(value) for value in row] for row in rows), strict=True))
    room, least = width_of(sys.stdout) or PIPED_WIDTH, list(map(_least_width, columns))
    keys = _key_count(columns)
    long_keys = least[0] > room // 3 or _total((*least[:keys], max(least[keys:], default=0))) > room
    for line in _as_records(columns, room) if _total(least) > room and long_keys else _in_parts(columns, keys, room):
        print(line)
