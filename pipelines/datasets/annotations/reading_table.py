"""The product's reading of a dataset as a table, which a user corrects and passes back as --annotations."""

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from pipelines.datasets.findings import Doubt
from pipelines.datasets.folders import natural_order
from pipelines.datasets.source import Entry


class ReadingRow(NamedTuple):
    """A seizure, a doubt, or a recording with neither."""

    subject: str
    file: str
    onset: str = ""
    end: str = ""
    label: str = "no seizure"
    marks: str = ""
    problem: str = ""


def _seconds(value: float | None) -> str:
    """Never with one to three decimals, which a spreadsheet elsewhere takes for a date or for thousands."""
    if value is None:
        return ""
    whole, _, decimals = f"{value:.6f}".partition(".")
    return f"{whole}.{decimals.rstrip('0'):0<4}" if decimals.strip("0") else whole


def _rows(entry: Entry, root: Path, doubts: Sequence[Doubt]) -> Iterator[ReadingRow]:
    folder = root if root.is_dir() else root.parent
    row = ReadingRow(
        "" if entry.subject == entry.name else entry.subject, (entry.path or root).relative_to(folder).as_posix()
    )

    def in_folder(text: str) -> str:
        return text.replace(f"{folder}/", "")

    for seizure in entry.seizures:
        # An end is cut at the recording's, so rounding that one up gives it back exactly.
        end = math.ceil(seizure.end * 1e6) / 1e6 if seizure.end == entry.seconds else seizure.end
        marks = entry.evidence.get(seizure) or f"listed in {Path(entry.annotated_in).name}"
        yield row._replace(onset=_seconds(seizure.start), end=_seconds(end), label="seizure", marks=marks)
    for doubt in doubts:
        times = {"onset": _seconds(doubt.onset), "end": _seconds(doubt.end)}
        yield row._replace(**times, label="doubtful", marks=doubt.marks, problem=in_folder(doubt.message))
    if not entry.seizures and not doubts:
        yield row


def reading_rows(entries: Sequence[Entry], root: Path, doubts: Sequence[Doubt]) -> list[ReadingRow]:
    """Every recording has a row, so that the table also says whose each one is."""
    by_recording: dict[str, list[Doubt]] = {}
    for doubt in doubts:
        by_recording.setdefault(doubt.recording, []).append(doubt)
    for doubt in by_recording.get("", ()):  # it names a file that may be about any recording in that folder
        for entry in entries:
            if (
                entry.path
                and not entry.seizures
                and re.match(rf"{re.escape(str(entry.path.parent))}/[^/]+ ", doubt.message)
            ):
                by_recording.setdefault(entry.name, []).append(doubt)
    some_labelled = any(entry.labelled for entry in entries)
    return [
        row._replace(label="unlabelled") if some_labelled and not entry.labelled and row.label != "doubtful" else row
        for entry in sorted(entries, key=lambda entry: (natural_order(entry.subject), natural_order(entry.name)))
        for row in _rows(entry, root, by_recording.get(entry.name, []))
    ]
