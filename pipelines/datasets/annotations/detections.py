"""Telling the events that `study predict` wrote from annotations. They are labels only once they are corrected."""

import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from pipelines.datasets.annotations.event_table import events_of, read_event_tables
from pipelines.datasets.annotations.vocabulary import Vocabulary, is_background
from pipelines.datasets.findings import Doubt, Findings
from pipelines.errors import InputError
from pipelines.ownership import RECEIPT, Line, OwnFolder
from pipelines.text import read_text

PROBABILITIES, EVENTS = "_probabilities.csv", "_events.tsv"
DEEPEST = 4  # below the output folder: sub-*/ses-*/eeg/
# SzCORE keeps the confidence for a model's output, and its annotations have a date.
_OUR_ROW = re.compile(r"^[\d.]+\t[\d.]+\t(sz|bckg)\t[01]\.\d\d\tn/a\tn/a\t[\d.]+$", re.M)


def _is_corrected(path: Path, written: Line) -> bool:
    """Saving it again from a spreadsheet is no correction. Taking the confidence away confirms it."""
    try:
        events = [event for table in read_event_tables(path) for event in events_of(table, Vocabulary(()))]
    except InputError:
        return True  # its reader will say what is wrong with it
    if re.search(r"\b(sz|bckg)[\t,;]n/a\b", read_text(path)):
        return True
    found = [[each.onset, each.duration] for each in events if each.text == "sz"]
    return found != written.get("seizures") or not all(each.text == "sz" or is_background(each.text) for each in events)


def _looks_like_ours(path: Path) -> bool:
    try:
        text = read_text(path)
    except InputError:
        return False
    return len(_OUR_ROW.findall(text)) == len(text.strip().splitlines()) - 1 > 0


def detections_among(paths: Iterable[Path], findings: Findings) -> set[Path]:
    """The outputs of `study predict` that must not be read as annotations."""
    receipt_in = cache(lambda folder: OwnFolder(folder) if (folder / RECEIPT).is_file() else None)
    found, unchecked, any_corrected = set(), [], False
    for path in (each for each in paths if each.name.endswith(EVENTS)):
        places = [
            (own, path.relative_to(own.path).as_posix()) for own in map(receipt_in, path.parents[:DEEPEST]) if own
        ]
        if listed := [(own.written(name), line) for own, name in places if (line := own.last_written(name))]:
            unchanged, last = listed[0]
            if not unchanged and _is_corrected(path, last):
                findings.note("A model's detections that were corrected since are read as labels", path.name)
                any_corrected = True
                continue
            findings.note("A model's detections are not read as labels", path.name)
            unchecked += [path] * bool(last.get("seizures"))
        elif path.with_name(path.name.removesuffix(EVENTS) + PROBABILITIES).exists():
            findings.note(
                "Taken for a model's detections and not read, because probabilities lie beside them. If you have "
                "corrected them, move those away",
                path.name,
            )
        elif _looks_like_ours(path):
            message = (
                f"{path} looks like a model's detections. Move it away, or if you have checked it, set its confidence "
                "to n/a."
            )
            findings.doubts.append(Doubt(message, ""))
        else:
            continue
        found.add(path)
    for path in unchecked if any_corrected else ():  # or its recording would pass for one without seizures
        message = (
            f"{path} holds detections that nobody has checked. Correct it, or set its confidence to n/a to accept it."
        )
        findings.doubts.append(Doubt(message, ""))
    return found
