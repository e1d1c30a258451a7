"""Kaggle's American Epilepsy Society contest: ten-minute clips, labelled by file name."""

import json
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from pipelines.datasets.findings import Findings
from pipelines.datasets.folders import find_files
from pipelines.datasets.formats.kaggle_mat import ClipHeader, open_mat, read_clip_header
from pipelines.datasets.options import DataOptions
from pipelines.datasets.recording import Clip
from pipelines.datasets.source import Entry
from pipelines.datasets.subjects import KAGGLE_CLIP, choose_subjects
from pipelines.errors import InputError
from pipelines.hashing import digest, file_state
from pipelines.ownership import write_atomically
from pipelines.text import unreadable

_HIGHEST_RATE = 400.0
_WORTH_REMEMBERING_BYTES = 2**20


def read_kaggle(root: Path, options: DataOptions, findings: Findings, scratch: Path) -> list[Entry]:
    clips: dict[tuple[str, str, int], Path] = {}
    for path in find_files(root):
        if named := KAGGLE_CLIP.fullmatch(path.name):
            first = clips.setdefault((named["subject"], named["state"].lower(), int(named["number"])), path)
            if first != path:
                raise InputError(f"{first} and {path} are the same clip twice. Remove one.")
        elif path.suffix.lower() == ".mat":
            findings.note("Not named like Dog_1_preictal_segment_0001.mat, so left out", path.name)
    subjects = choose_subjects((subject for subject, _, _ in clips), options.subjects)
    entries = []
    latest: dict[tuple[str, str], tuple[int, int, int]] = {}
    for (subject, state, number), path in sorted(clips.items()):
        if subject not in subjects:
            continue
        with findings.reading(path.name):
            header = _remembered_header(path, scratch)
            clip = None
            if state == "test":
                findings.minor("Test clips have no label and are left out of training", path.name)
            elif header.sequence is None or header.sequence < 1:
                raise InputError(f"{path} has no sequence (1 to 6), so its hour is unknown. Use the contest's file.")
            else:
                hour, last_number, last_sequence = latest.get((subject, state), (-1, 0, sys.maxsize))
                # Within an hour the sequence counts up with the file numbers, even when some clips are missing.
                if header.sequence - last_sequence < number - last_number:
                    hour += 1
                latest[subject, state] = (hour, number, header.sequence)
                clip = Clip("preictal" if state == "preictal" else "interictal", hour, header.sequence)
            entries.append(Entry(path.name, subject, open_mat(path, header), labelled=clip is not None, clip=clip))
    if options.task != "prediction":
        findings.warn("These clips hold no seizures: they are labelled for --task prediction.")
    return entries


def working_rate(entries: Sequence[Entry]) -> float:
    """One subject's rate: the dogs' 399.6 Hz is kept, and the humans' 5000 Hz is far more than any method uses."""
    return min(_HIGHEST_RATE, *(entry.source.traces[0].rate for entry in entries if entry.source))


def _remembered_header(path: Path, scratch: Path) -> ClipHeader:
    """`sequence` lies behind the samples, so without this every launch would read the contest's 100 GB."""
    try:
        if path.stat().st_size < _WORTH_REMEMBERING_BYTES:
            return read_clip_header(path)
        key = digest(str(path), file_state(path), length=32)
        note = scratch / "clip-headers" / f"{key}.json"
        try:
            return ClipHeader(*json.loads(note.read_bytes()))
        except (OSError, ValueError, TypeError):
            header = read_clip_header(path)
    except OSError as error:
        raise unreadable(path, error) from None
    with suppress(OSError):  # a workspace that cannot be written to only costs time
        write_atomically(note, json.dumps(header))
    return header
