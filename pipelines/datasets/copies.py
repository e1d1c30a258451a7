"""One recording in two formats counts once, and loses no mark that either has."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations
from pathlib import Path

import numpy as np

from pipelines.datasets.channels import channel_map_of
from pipelines.datasets.derived_signal import read_resampled
from pipelines.datasets.findings import Findings
from pipelines.datasets.formats.any_file import PREFERRED_SUFFIXES, open_source, own_events
from pipelines.datasets.formats.persyst import comments_on
from pipelines.datasets.recording import Interval
from pipelines.datasets.source import Entry, Event, Source
from pipelines.errors import InputError

SAME_SECONDS = 2.0  # an export pads or drops its last record
SAME_SIGNAL, COMPARED_SECONDS = 0.99, 20


def _lengths_agree(one: Source, other: Source) -> bool:
    return min(abs(one.seconds - other.seconds), abs(one.recorded_seconds - other.recorded_seconds)) <= SAME_SECONDS


def _clocks_agree(one: Source, other: Source) -> bool:
    return one.clock is None or other.clock is None or abs(one.clock - other.clock) <= SAME_SECONDS


def _signals_agree(one: Source, other: Source) -> bool:
    """In the first channel that both have, from their start."""
    ours, theirs = map(channel_map_of, (one, other))
    name = next((each for each in ours.eeg if each in theirs.eeg), "")
    pairs = [(source, recipe[0][0]) for source, own in ((one, ours), (other, theirs)) if (recipe := own.recipe(name))]
    if len(pairs) < 2:
        return False
    rate, pieces = min(source.traces[index].rate for source, index in pairs), []
    for source, index in pairs:
        trace, count = source.traces[index], int(min(COMPARED_SECONDS, one.seconds, other.seconds) * rate)
        samples = read_resampled(partial(source.reader.read, [index]), trace.samples, rate / trace.rate, 0, count)
        pieces.append(np.nan_to_num(samples[0]).astype(float))
    return bool(min(map(np.std, pieces)) > 0 and np.corrcoef(pieces)[0, 1] >= SAME_SIGNAL)


def _moved(event: Event, origin: Source, to: Source) -> Event:
    """Between copies of which one may have closed up its pauses."""
    if abs(origin.seconds - to.seconds) <= SAME_SECONDS:
        return event
    onset, end = (
        time - sum(min(max(time - gap.start, 0), gap.end - gap.start) for gap in origin.gaps)
        for time in (event.onset, event.onset + (event.duration or 0))
    )
    return replace(to, hides_gaps=True).placed(event._replace(onset=onset, duration=event.duration and end - onset))


def marks_of_original(path: Path, export: Source) -> list[Event] | None:
    """Those of a file that has the export's name in another format, on the export's timeline."""
    if path.suffix.lower() == ".lay" and (comments := comments_on(path, export.files[0])) is not None:
        return [each._replace(place=str(path)) for each in comments]
    original = open_source(path)
    if not (events := own_events(original)):
        return events
    if _lengths_agree(original, export) and (_clocks_agree(original, export) or _signals_agree(original, export)):
        return [_moved(each, original, export)._replace(place=str(path)) for each in events]
    if (
        original.clock is None
        or export.clock is None
        or not -export.seconds < export.clock - original.clock < original.seconds
    ):
        raise InputError(
            f"{path} has marks, and the name of {export.files[0].name} but is not the same. If it is another "
            "recording, rename it. Otherwise keep one of them."
        )
    return [each._replace(onset=each.onset + original.clock - export.clock, place=str(path)) for each in events]


def _is_copy(one: Entry, other: Entry) -> bool:
    if not (one.source and other.source and one.path and other.path and _lengths_agree(one.source, other.source)):
        return False
    stems = {re.sub(r"(?i)[ _.-](raw|i?eeg|meg)$", "", path.stem).casefold() for path in (one.path, other.path)}
    evidence = len(stems) == 1, _clocks_agree(one.source, other.source)
    return any(evidence) and (
        (all(evidence) and one.path.parent == other.path.parent) or _signals_agree(one.source, other.source)
    )


def _seizures_for(one: Entry, copy: Entry) -> dict[Interval, str]:
    """The copy's on the other's timeline, each with its marks."""
    found = {}
    for seizure in copy.seizures:
        assert one.source and copy.source
        event = _moved(Event(seizure.start, seizure.end - seizure.start, ""), copy.source, one.source)
        found[Interval(round(event.onset, 6), round(event.onset + (event.duration or 0), 6))] = copy.evidence.get(
            seizure, ""
        )
    return found


def _rank(entry: Entry) -> int:
    return PREFERRED_SUFFIXES.index(entry.path.suffix.lower()) if entry.path else 0


def without_copies(entries: Sequence[Entry], findings: Findings) -> list[Entry]:
    """Of one subject's recordings that are the same in different formats, the preferred one, with all seizures."""
    by_subject: dict[object, list[Entry]] = {}
    for entry in (each for each in entries if each.path and each.path.suffix.lower() in PREFERRED_SUFFIXES):
        by_subject.setdefault(
            entry.path.parent if entry.path and entry.subject == entry.name else entry.subject, []
        ).append(entry)
    kept = {entry.name: entry for entry in entries}
    for own in (own for own in by_subject.values() if len(set(map(_rank, own))) > 1):
        for one, copy in combinations(sorted(own, key=_rank), 2):
            if _rank(one) != _rank(copy) and {one.name, copy.name} <= kept.keys() and _is_copy(one, copy):
                first = kept[one.name]
                theirs = _seizures_for(one, copy)
                seizures, evidence = (*first.seizures, *theirs), {**theirs, **first.evidence}
                kept[one.name] = replace(first, seizures=tuple(dict.fromkeys(seizures)), evidence=evidence)
                del kept[copy.name]
                findings.merge(copy.name, one.name)
    return list(kept.values())
