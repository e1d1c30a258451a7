"""Writing a report: one HTML file that opens offline, its charts as SVG files, and its episodes as CSV."""

import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from pipelines.metrics.events import Episode
from pipelines.models.model import NOTICE
from pipelines.ownership import OwnFolder
from study.analysis.events import episode_files, episode_tables
from study.analysis.figures.canvas import Picture
from study.analysis.markup import Table, duration, number
from study.tracking.report_copy import TRACES

Pictures = Mapping[str, Sequence[Picture]]
# In characters, as a table is printed on A4. A longer word may be broken anywhere.
PRINTED_WIDTH, LONGEST_WORD, COLUMN_GAP = 100, 14, 1.5


def _longest_word(text: str) -> int:
    return max(map(len, text.split()), default=0)


def _printable_parts(table: Table) -> list[Table]:
    """One too wide for paper becomes several, each with its first column."""
    columns = list(zip(table.columns, *table.rows, strict=True))
    widths = [min(max(map(_longest_word, column)), LONGEST_WORD) + COLUMN_GAP for column in columns]
    parts = [[0]]
    for index in range(1, len(columns)):
        if sum(widths[each] for each in (*parts[-1], index)) > PRINTED_WIDTH:
            parts.append([0])
        parts[-1].append(index)
    return [
        Table(
            table.title + " (continued)" * bool(place),
            [table.columns[index] for index in part],
            [[row[index] for index in part] for row in table.rows],
        )
        for place, part in enumerate(parts)
    ]


def _render(template: str, **values: Any) -> str:
    environment = Environment(
        loader=PackageLoader("study.analysis"), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    environment.filters |= {"number": number, "quote": shlex.quote, "duration": duration, "parts": _printable_parts}
    environment.tests["long"] = lambda text: _longest_word(text) > LONGEST_WORD
    return environment.get_template(template).render(**values).strip()


def traces_section(pages: Pictures, marks: Sequence[str]) -> str:
    """It holds patients' signal, so its pictures go into the page alone."""
    return _render("traces.html", pages=pages, marks=marks)


def stored_traces(folder: Path) -> str:
    """That section of the folder's report, for a new report of the same predictions. Empty if there is none."""
    path = folder / "report.html"
    found = TRACES.search(path.read_text(encoding="utf-8", errors="replace")) if path.is_file() else None
    return found[0] if found else ""


def write_page(
    folder: Path, template: str, pictures: Pictures, traces: str, episodes: Sequence[Episode] | None, **values: Any
) -> Path:
    """`traces` is a `traces_section`, or empty. A model without events has no `episodes`."""
    values["episodes"] = None if episodes is None else episode_tables(episodes)
    page = _render(template, pictures=pictures, traces=traces, notice=NOTICE, **values)
    files: dict[str, bytes | str] = {} if episodes is None else {**episode_files(episodes)}
    files |= {f"figures/{picture.name}.svg": picture.svg for group in pictures.values() for picture in group}
    # A file name that is not valid UTF-8 reaches Python as lone surrogates.
    OwnFolder(folder).write(files | {"report.html": page.encode(errors="replace")}, replacing="figures")
    return folder / "report.html"
