"""Writing a report: one HTML file that opens offline, and its charts as SVG files."""

import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from pipelines.evaluation.model import NOTICE
from pipelines.store.location import drafted_folder, write_atomically
from study.analysis.figures.canvas import Picture
from study.analysis.markup import duration, number

Pictures = Mapping[str, Sequence[Picture]]


def write_page(folder: Path, template: str, pictures: Pictures, traces: Pictures | None, **values: Any) -> Path:
    """The `traces` hold patients' signal, so they go into the page alone."""
    environment = Environment(
        loader=PackageLoader("study.analysis"), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    environment.filters |= {"number": number, "quote": shlex.quote, "duration": duration}
    page = environment.get_template(template).render(pictures=pictures, traces=traces, notice=NOTICE, **values)
    with drafted_folder(folder / "figures") as draft:
        for group in pictures.values():
            for picture in group:
                (draft / f"{picture.name}.svg").write_bytes(picture.svg)
    # A file name that is not valid UTF-8 reaches Python as lone surrogates.
    write_atomically(folder / "report.html", page.lstrip().encode(errors="replace"))
    return folder / "report.html"
