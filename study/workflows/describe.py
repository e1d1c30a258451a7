"""What was read from a dataset: as figures, and as a table of seizures to correct."""

import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from pipelines.datasets.annotations.reading_table import ReadingRow, reading_rows
from pipelines.datasets.dropouts import signal_warnings
from pipelines.datasets.folders import absolute
from pipelines.datasets.load import read_entries
from pipelines.datasets.recording import Dataset
from pipelines.errors import InputError
from pipelines.ownership import write_atomically
from pipelines.protocol.clips import prediction_segments
from pipelines.protocol.rules import segments_by_subject
from study import inputs
from study.options import DEFAULT_WORKSPACE, Data, Search
from study.tables import csv_text
from study.workspace import Workspace


def _subjects(dataset: Dataset, data: Data) -> dict[str, dict[str, Any]]:
    rules = inputs.make_rules(data, Search())
    left_out = segments_by_subject(dataset, rules)[1] if data.task == "prediction" else {}
    subjects: dict[str, dict[str, Any]] = {}
    for subject in dataset.subjects:
        recordings = [recording for recording in dataset.recordings if recording.subject == subject]
        subjects[subject] = {
            "recordings": len(recordings),
            "seizures": sum(len(recording.seizures) for recording in recordings),
            "seconds": round(sum(recording.seconds for recording in recordings), 3),
        }
        if data.task == "prediction":
            labels = [
                each.clip.label for each in prediction_segments(recordings, rules.split, rules.times) if each.clip
            ]
            clips = {"preictal_clips": labels.count(1), "interictal_clips": labels.count(0)}
            subjects[subject] |= clips | {"left_out": left_out.get(subject)}
    return subjects


def describe(data: Data | Path | str = Data(), *, workspace: Path | str = DEFAULT_WORKSPACE) -> dict[str, Any]:
    """The dataset's figures, each subject's, and everything that was skipped, repaired or doubtful."""
    data = inputs.as_data(data)
    dataset = inputs.read_dataset(data, Workspace(workspace))
    subjects = _subjects(dataset, data) if dataset.subjects_known else {}
    by_recording = {
        recording.name: {
            "person": recording.subject if dataset.subjects_known else None,
            "start": recording.start,
            "seizures": [[start, end] for start, end in recording.seizures],
        }
        for recording in dataset.recordings
    }
    warnings = [*signal_warnings(dataset.recordings, data.task == "detection"), *dataset.warnings]
    return dataset.summary() | {"people": subjects, "by_recording": by_recording, "warnings": warnings}


def table_content(rows: Sequence[ReadingRow]) -> bytes:
    text = csv_text(pd.DataFrame(rows, columns=ReadingRow._fields))
    # Excel reads UTF-8 only after a byte-order mark.
    return text.encode("ascii" if text.isascii() else "utf-8-sig", errors="surrogateescape")


def annotations(
    data: Data | Path | str, out: Path | str, *, overwrite: bool = False, workspace: Path | str = DEFAULT_WORKSPACE
) -> dict[str, Any]:
    """Write each seizure with its subject and its marks, and each doubtful one, to the CSV file `out`."""
    data, out = inputs.as_data(data), absolute(Path(out))
    if out.is_dir() or out.suffix.lower() != ".csv":
        raise InputError(f"--out {out} is not a CSV file. Name one, such as seizures.csv.")
    inputs.check_writable(out.parent)
    root, layout, entries, findings = read_entries(
        inputs.data_options(data), absolute(Workspace(workspace).scratch), keeps_doubts=True
    )
    if layout in ("bonn", "kaggle"):
        raise InputError(f"The {layout} data are labelled by their files' names, so there is no table to correct.")
    if not entries:
        raise InputError(f"{root} holds no recording that can be read as {layout}. {' '.join(findings.skipped[:1])}")
    rows = reading_rows(entries, root, findings.doubts)
    content = table_content(rows)
    if os.path.lexists(out) and not overwrite and not (out.is_file() and out.read_bytes() == content):
        raise InputError(f"--out {out} exists, and may hold your corrections. Name another file, or add --overwrite.")
    if overwrite or not out.exists():
        write_atomically(out, content)
    labels, unplaced = (
        Counter(row.label for row in rows),
        [each.message for each in findings.doubts if not each.recording],
    )
    return {
        "table": str(out),
        "recordings": len(entries),
        "seizures": labels["seizure"],
        "doubtful": labels["doubtful"],
        "warnings": [*unplaced, *findings.on_labels],
    }
