"""The table given with --annotations: one row a seizure."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path

from pipelines.datasets.annotations.file_finder import FileFinder
from pipelines.datasets.annotations.labels import SeizureLabels, is_background
from pipelines.datasets.annotations.table import Row, read_table
from pipelines.datasets.findings import Findings, listed
from pipelines.datasets.recording import Interval
from pipelines.errors import InputError

_SEIZURE_KIND = re.compile(
    r"(1|yes|true|(focal|generali[sz]ed|partial|complex|simple|tonic|clonic|atonic|myoclonic|absence|aware|impaired|"
    r"awareness|motor|to|bilateral|subclinical|clinical|electrographic|gtcs?|fbtcs?|fias|fas|spasms?|[ _-])+)",
    re.I,
)


@dataclass
class FileNotes:
    """What the table says about one recording."""

    subject: str = ""
    seizures: list[Interval] = field(default_factory=list)


def read_seizure_table(
    table: Path, files: Sequence[Path], root: Path, labels: SeizureLabels, findings: Findings
) -> dict[Path, FileNotes]:
    def is_header(roles: Collection[str]) -> bool:
        return "onset" in roles and ("duration" in roles or "end" in roles) and ("file" in roles or len(files) == 1)

    rows = read_table(table, is_header, "the columns file, onset, and duration or end (seconds or h:mm:ss)")
    finder = FileFinder(files, root)
    for row in rows:
        if _is_remark(row, finder):
            findings.note(f"Totals and remarks in {table.name} were ignored", row.place.split(", ")[-1])
    rows = [row for row in rows if not _is_remark(row, finder)]
    notes: dict[Path, FileNotes] = {}
    spellings: dict[str, str] = {}
    for row, counts in zip(rows, _seizure_rows(table, rows, labels, findings), strict=True):
        path = finder.find(row)
        if path is None:
            continue
        note = notes.setdefault(path, FileNotes())
        subject = spellings.setdefault(row.text("subject").casefold(), row.text("subject"))
        if subject and note.subject not in ("", subject):
            raise InputError(f"{row.place}: {path.name} is given to {subject!r} here and to {note.subject!r} above.")
        note.subject = note.subject or subject
        if counts and (seizure := _interval(row)):
            if seizure in note.seizures:
                findings.note("A seizure listed twice was counted once, in", path.name)
            note.seizures.append(seizure)
    return notes


def _is_remark(row: Row, finder: FileFinder) -> bool:
    """A total or a footnote below the data."""
    texts = [row.text(role) for role in row.columns]
    if any(re.fullmatch(r"(?i)(grand )?(totals?|sum|mean|average):?", text) for text in texts):
        return not finder.candidates(row.text("file"))
    if sum(map(bool, texts)) > 1 or finder.candidates(row.text("file")):
        return False
    return not re.search(r"(?i)\.(edf|bdf|hea)\b|^[\d.,:]+$", "".join(texts))


def _seizure_rows(table: Path, rows: Sequence[Row], labels: SeizureLabels, findings: Findings) -> list[bool]:
    """Every row is a seizure, unless a column of labels says otherwise."""
    roles = ("label", "seizure type", "remark") if labels.patterns else ("label", "seizure type")
    role = next((role for role in roles if any(row.text(role) for row in rows)), None)
    if role is None:
        if labels.patterns:
            raise InputError(f"--seizure-labels needs a column named label or type, and {table} has none.")
        return [True] * len(rows)
    texts = [row.text(role) for row in rows]
    if role == "seizure type" and not labels.patterns:
        return [not is_background(text) for text in texts]
    named = {text for text in set(texts) if labels.matches(text)}
    counted = [text in named or (not labels.patterns and bool(_SEIZURE_KIND.fullmatch(text))) for text in texts]
    others = [
        (row, text)
        for row, text, counts in zip(rows, texts, counted, strict=True)
        if not counts and not is_background(text) and row.text("onset")
    ]
    if labels.patterns and not any(counted):
        raise InputError(f"--seizure-labels matches no row of {table}. Its labels are {listed(map(repr, texts), 30)}.")
    for row, text in others:
        # Beside rows called "seizure", another word is another kind of event. Otherwise it may be a kind of seizure.
        if not labels.patterns and not (text and named):
            raise InputError(
                f"{row.place}: it is not clear whether the label {text!r} is a seizure. Name those that are with "
                f"--seizure-labels ('*' for every row). The labels are {listed(map(repr, texts), 30)}."
            )
        findings.note("Rows not counted as seizures (see --seizure-labels)", repr(text))
    return counted


def _interval(row: Row) -> Interval | None:
    onset, duration = row.span()
    if not any((onset, duration, row.seconds("end"))):
        return None  # empty or zero times list a recording without seizures
    if onset is None or duration is None:
        raise InputError(f"{row.place}: the {'onset' if onset is None else 'duration or end'} is missing. Fill it in.")
    if duration <= 0:
        raise InputError(f"{row.place}: the seizure at {onset:.10g} s lasts {duration:.10g} s. Correct its times.")
    as_clock = ":" in row.text("onset") or isinstance(row.cells["onset"], timedelta)
    if as_clock and row.text("recording start") and row.seconds("recording start"):
        raise InputError(
            f"{row.place}: beside a column for the recording's start, the onset {row.text('onset')!r} could be a time "
            "of day. Give times from the start of the recording, and remove that column."
        )
    return Interval(onset, onset + duration)
