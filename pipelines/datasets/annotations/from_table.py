"""Giving recordings the seizures that a table lists, in place of any of their own."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from pipelines.datasets.annotations.clock_times import ClockRow, Readings, readings_of, table_times
from pipelines.datasets.annotations.marks import with_marked_seizures
from pipelines.datasets.annotations.seizure_table import FileNotes, SeizureTable
from pipelines.datasets.findings import Doubt, Findings
from pipelines.datasets.options import TableTimes
from pipelines.datasets.recording import Interval
from pipelines.datasets.source import Entry, Event


def _placed(row: ClockRow, found: Readings, times: TableTimes | None, entry: Entry) -> Interval | Doubt:
    times = "clock" if row.onset.of_day else row.times or times
    if times == "elapsed":
        return Interval(row.onset.seconds, row.onset.seconds + row.seconds)
    if times == "clock" and len(found.by_clock) == 1:
        return found.by_clock[0]
    if times is None:
        problem = (
            "could be a time of day, or the time since the recording began. "
            "Say which with --table-times clock or --table-times elapsed"
        )
    elif found.by_clock:
        problem = f"is a time of day that fits {entry.name} more than once. Add the date, or give seconds"
    else:
        problem = f"is a time of day outside {entry.name}, or its header has no clock. Correct it, or give seconds"
    onset, end = (found.by_clock[0].start, found.by_clock[0].end) if found.by_clock else (None, None)
    return Doubt(f"{row.place}: the onset {row.onset.text!r} {problem}.", entry.name, onset, end, repr(row.onset.text))


def _clock_seizures(
    entries: Sequence[Entry], notes: Sequence[FileNotes], given: TableTimes | None, findings: Findings
) -> list[list[Interval]]:
    """Those whose onsets are written as h:mm:ss. One reading holds for the whole table."""
    found = [
        [readings_of(row, entry.source.clock if entry.source else None, entry.seconds) for row in own.by_clock]
        for entry, own in zip(entries, notes, strict=True)
    ]
    times, seizures = given or table_times([each for own in found for each in own]), []
    for entry, own, readings in zip(entries, notes, found, strict=True):
        placed = [_placed(row, each, times, entry) for row, each in zip(own.by_clock, readings, strict=True)]
        findings.doubts += [each for each in placed if isinstance(each, Doubt)]
        seizures.append([each for each in placed if isinstance(each, Interval)])
        if seizures[-1] and times == "clock" and not given:
            findings.note("The table's times were read as times of day, since only that fits, for", entry.name)
    return seizures


def with_table_seizures(
    entries: Sequence[Entry], table: SeizureTable, times: TableTimes | None, findings: Findings
) -> list[Entry]:
    notes = [table.notes.get(entry.path or Path(), FileNotes()) for entry in entries]
    labelled = []
    for entry, own, by_clock in zip(entries, notes, _clock_seizures(entries, notes, times, findings), strict=True):
        findings.doubts += [doubt._replace(recording=entry.name) for doubt in own.doubts]
        listed, events = own.seizures, own.events
        if (source := entry.source) and source.hides_gaps and source.gaps and not table.is_own and (listed or events):
            findings.note(
                "The table's seconds were counted without the pauses, as the format counts them, in", entry.name
            )
            spans = (source.placed(Event(start, end - start, "")) for start, end in listed)
            listed = [Interval(each.onset, each.onset + (each.duration or 0)) for each in spans]
            events = list(map(source.placed, events))
        seizures = (*listed, *by_clock)
        if len(set(seizures)) < len(seizures):
            findings.note("A seizure listed twice was counted once, in", entry.name)
        if not own.labelled:
            findings.note("Marked unlabelled in the table, so left out of studies", entry.name)
        rows = zip((*own.seizures, *own.by_clock), seizures, strict=False) if own.types else ()
        types = {seizure: own.types[row] for row, seizure in rows if row in own.types}
        marked = replace(
            entry, seizure_types=types, seizures=seizures, events=tuple(events), evidence={}, labelled=own.labelled
        )
        labelled.append(replace(marked, annotated_in=str(table.path)))
    if any(entry.events for entry in labelled):
        return with_marked_seizures(labelled, table.vocabulary, findings, table.default_duration)
    return labelled


def check_left_out(
    entries: Sequence[Entry], table: SeizureTable, own: Mapping[Path, Sequence[Doubt]], findings: Findings
) -> None:
    """A recording that the table leaves out is free of seizures, unless its `own` annotations say otherwise."""
    # Rows that are deleted from a table that `study annotations` wrote are corrections.
    corrected = {entry.subject for entry in entries if entry.path in table.notes} if table.is_own else set()
    for entry in entries:
        if entry.path is None or entry.path in table.notes:
            continue
        if not (marks := own.get(entry.path)):
            findings.take_as_free("Not in the table", entry.name)
        elif entry.subject in corrected:
            findings.note("Not in the table, so taken as free of seizures despite their own annotations", entry.name)
        else:
            cure = "Add its seizures, or a row with its file and no times if it has none."
            findings.doubts += [
                mark._replace(
                    message=f"{table.path.name} leaves out {entry.name}, but {mark.message}. {cure}",
                    recording=entry.name,
                )
                for mark in marks
            ]
