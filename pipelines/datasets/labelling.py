"""Where a dataset's labels come from: its own annotations, or a table that takes their place."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from pipelines.datasets.annotations.file_finder import FileFinder
from pipelines.datasets.annotations.from_table import check_left_out, with_table_seizures
from pipelines.datasets.annotations.seizure_table import SeizureTable, is_own_table, read_seizure_tables
from pipelines.datasets.annotations.table import AnnotationTable
from pipelines.datasets.annotations.vocabulary import Vocabulary
from pipelines.datasets.findings import Doubt, Findings
from pipelines.datasets.folders import absolute, find_files
from pipelines.datasets.formats.any_file import recordings_among
from pipelines.datasets.layouts import bids, chbmit
from pipelines.datasets.layouts.files import (
    DEFAULT_TABLE,
    open_files,
    recording_paths,
    with_own_seizures,
    without_sienas_clocks,
)
from pipelines.datasets.layouts.recognise import recognise_layout
from pipelines.datasets.options import DataOptions
from pipelines.datasets.source import Entry
from pipelines.datasets.subjects import choose_subjects, subject_named
from pipelines.errors import InputError


def _read_files(root: Path, options: DataOptions, findings: Findings) -> list[Entry]:
    return with_own_seizures(open_files(root, recording_paths(root), {}, options, findings), root, options, findings)


READERS: dict[str, Callable[[Path, DataOptions, Findings], list[Entry]]] = {
    "chbmit": chbmit.read_chbmit,
    "bids": bids.read_bids,
    "files": _read_files,
}


def _own_marks(root: Path, entries: Sequence[Entry]) -> dict[Path, list[Doubt]]:
    """The seizures, sure or not, that recordings' own annotations mark, by any reader that applies."""
    readings, findings = list[Entry](), Findings()
    with contextlib.suppress(InputError):
        readings += with_own_seizures(entries, root, DataOptions(), findings)
    for layout in ("chbmit", "bids"):
        with contextlib.suppress(InputError):
            readings += READERS[layout](root, DataOptions(), Findings(skip_bad=True))
    paths, marks = {entry.name: entry.path for entry in entries}, dict[Path, list[Doubt]]()
    for doubt in findings.doubts:
        if path := paths.get(doubt.recording):
            message = f"it has the mark {doubt.marks}" if doubt.marks else "its own annotations are in doubt"
            marks.setdefault(path, []).append(doubt._replace(message=message))
    for entry in readings:
        if entry.path and entry.seizures:
            where = f"{entry.annotated_in} marks a seizure in it"
            marks[entry.path] = [Doubt(where, "", *each, entry.evidence.get(each, "")) for each in entry.seizures]
    return marks


def _stated_subject(subject: str, entry: Entry) -> str:
    """A spreadsheet drops the zeros of 007."""
    is_same = subject.isdigit() and entry.subject.lstrip("0") == subject.lstrip("0")
    return entry.subject if is_same or not subject else subject_named(subject)


def _with_table(
    root: Path, layout: str, path: Path, tables: Sequence[AnnotationTable], options: DataOptions, findings: Findings
) -> list[Entry]:
    vocabulary = Vocabulary(options.seizure_labels)
    if layout == "files" and not is_own_table(tables):
        files = recording_paths(root)
        table = SeizureTable(path, tables, FileFinder(files, root), vocabulary, findings, options.default_duration)
        subjects = {file: notes.subject for file, notes in table.notes.items() if notes.subject}
        entries = open_files(root, files, subjects, options, findings)
    else:  # the layout still gives the timeline, the channels and the subjects that the table does not state
        plain = replace(options, subjects=(), seizure_labels=())
        files = recording_paths(root) if layout == "files" else []
        entries = open_files(root, files, {}, plain, findings) if files else READERS[layout](root, plain, findings)
        if files:
            entries = without_sienas_clocks(entries, root)
        else:
            findings.forget_labels()
        files = files or [entry.path for entry in entries if entry.path]
        table = SeizureTable(path, tables, FileFinder(files, root), vocabulary, findings, options.default_duration)
        subjects = {file: notes.subject for file, notes in table.notes.items()}
        entries = [
            replace(each, subject=_stated_subject(subjects.get(each.path or root, ""), each)) for each in entries
        ]
        chosen = choose_subjects((entry.subject for entry in entries), options.subjects)
        entries = [entry for entry in entries if entry.subject in chosen]
    if not table.notes and not root.is_dir():
        findings.warn(f"No row of {path.name} names {root.name}.")
    if left_out := [replace(entry, seizures=()) for entry in entries if entry.path not in table.notes]:
        check_left_out(entries, table, _own_marks(root, left_out), findings)
    return with_table_seizures(entries, table, options.table_times, findings)


def _default_table(root: Path, layout: str, options: DataOptions, findings: Findings) -> Path | None:
    """The seizures.csv at the root, unless the files have seizures of their own."""
    found = [path for path in (root.iterdir() if root.is_dir() else ()) if path.name.lower() == DEFAULT_TABLE]
    if not found:
        return None
    with contextlib.suppress(InputError):  # such as labels that match no annotation, because they are the table's
        if any(entry.seizures for entry in READERS[layout](root, replace(options, subjects=()), Findings(True))):
            findings.warn(
                f"{found[0].name} was not used, because the files have seizures of their own. "
                f"To use it instead, give --annotations {found[0]}."
            )
            return None
    findings.minor("The seizures were read from", found[0].name)
    return found[0]


def read_labelled(root: Path, layout: str | None, options: DataOptions, findings: Findings) -> tuple[str, list[Entry]]:
    """The layout, recognised if it is None, and its recordings with their seizures."""
    recognised = layout or recognise_layout(root)
    path = absolute(options.annotations) if options.annotations else _default_table(root, recognised, options, findings)
    if path is None:
        return recognised, READERS[recognised](root, options, findings)
    tables = read_seizure_tables(path, one_file=not root.is_dir() or len(recordings_among(find_files(root))) == 1)
    if layout is None and (recognised not in READERS or (options.annotations and not is_own_table(tables))):
        recognised = "files"
    return recognised, _with_table(root, recognised, path, tables, options, findings)
