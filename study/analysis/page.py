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
from study.analysis.markup import duration, number

Pictures = Mapping[str, Sequence[Picture]]


def write_page(
    folder: Path,
    template: str,
    pictures: Pictures,
    traces: Pictures | None,
    episodes: Sequence[Episode] | None,
    **values: Any,
) -> Path:
    """The `traces` hold patients' signal, so they go into the page alone. A model without events has no `episodes`."""
    environment = Environment(
        loader=PackageLoader("study.analysis"), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    environment.filters |= {"number": number, "quote": shlex.quote, "duration": duration}
    values["episodes"] = None if episodes is None else episode_tables(episodes)
    page = environment.get_template(template).render(pictures=pictures, traces=traces, notice=NOTICE, **values)
    files: dict[str, bytes | str] = {} if episodes is None else {**episode_files(episodes)}
    files |= {f"figures/{picture.name}.svg": picture.svg for group in pictures.values() for picture in group}
    # A file name that is not valid UTF-8 reaches Python as lone surrogates.
    OwnFolder(folder).write(files | {"report.html": page.lstrip().encode(errors="replace")}, replacing="figures")
    return folder / "report.html"
