"""Writing how a dataset's seizures were read, as a table to correct."""

import os
from collections import Counter
from pathlib import Path
from typing import Any

import pandas as pd

from pipelines.datasets.annotations.reading_table import ReadingRow, reading_rows
from pipelines.datasets.folders import absolute
from pipelines.datasets.load import read_entries
from pipelines.errors import InputError
from pipelines.ownership import write_atomically
from study import inputs
from study.options import DEFAULT_WORKSPACE, Data
from study.tables import csv_text
from study.workspace import Workspace


def annotations(
    data: Data | Path | str, out: Path | str, *, overwrite: bool = False, workspace: Path | str = DEFAULT_WORKSPACE
) -> dict[str, Any]:
    """Write each seizure with its subject and its marks, and each doubtful one, to the CSV file `out`."""
    data, out = inputs.as_data(data), absolute(Path(out))
    if out.is_dir() or out.suffix.lower() != ".csv":
        raise InputError(f"--out {out} is not a CSV file. Name one, such as seizures.csv.")
    inputs.check_writable(out.parent)
    root, layout, entries, findings = read_entries(inputs.data_options(data), absolute(Workspace(workspace).scratch))
    if layout in ("bonn", "kaggle"):
        raise InputError(f"The {layout} data are labelled by their files' names, so there is no table to correct.")
    if not entries:
        raise InputError(f"{root} holds no recording that can be read as {layout}. {' '.join(findings.skipped[:1])}")
    rows = reading_rows(entries, root, findings.doubts)
    text = csv_text(pd.DataFrame(rows, columns=ReadingRow._fields))
    # Excel reads UTF-8 only after a byte-order mark.
    content = text.encode("ascii" if text.isascii() else "utf-8-sig", errors="surrogateescape")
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
