"""Seizures within a recording, and recordings within a person's time."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby, pairwise

from pipelines.datasets.findings import Findings
from pipelines.datasets.folders import natural_order
from pipelines.datasets.recording import Interval, Recording
from pipelines.datasets.source import Entry
from pipelines.errors import InputError

_ROUNDING_SECONDS = 1.0  # annotations are often rounded up to whole seconds
_CLOCK_SLACK_SECONDS = 60.0
_SHORTEST_SEIZURE_SECONDS = 0.999


def checked_seizures(entry: Entry, findings: Findings) -> tuple[Interval, ...]:
    merged: list[Interval] = []
    for start, end in sorted(set(entry.seizures)):
        where = f"{entry.annotated_in or entry.name}: the seizure from {start:.10g} s to {end:.10g} s"
        if end <= start:
            raise InputError(f"{where} in {entry.name} does not end after it starts. Correct its times.")
        if start < 0 or start >= entry.seconds or end > entry.seconds + _ROUNDING_SECONDS:
            raise InputError(
                f"{where} lies outside {entry.name}, which lasts {entry.seconds:.10g} s. "
                "Times count from the start of the recording."
            )
        if end > entry.seconds + 1e-6:
            findings.note("A seizure ran up to a second past the end of its recording and was cut there", entry.name)
        if end - start < _SHORTEST_SEIZURE_SECONDS:
            findings.note("A seizure lasts under a second, so it may be only a mark or in another unit, in", entry.name)
        if merged and start < merged[-1].end:
            findings.note("Overlapping seizures were joined", entry.name)
            start, end = merged[-1].start, max(end, merged.pop().end)
        end = entry.seconds if end >= entry.seconds else min(round(end, 6), entry.seconds)
        merged.append(Interval(float(round(start, 6)), float(end)))
    return tuple(merged)


def in_order(recordings: Sequence[Recording], findings: Findings) -> tuple[Recording, ...]:
    """By person, then by time, with each person's timeline starting at zero."""
    ordered: list[Recording] = []
    by_name = sorted(recordings, key=lambda one: (natural_order(one.person), one.person, natural_order(one.name)))
    for person, group in groupby(by_name, key=lambda recording: recording.person):
        own = list(group)
        timed = sorted(((one.start, one) for one in own if one.start is not None), key=lambda pair: pair[0])
        if any(
            start + earlier.seconds - next_start > min(_CLOCK_SLACK_SECONDS, earlier.seconds / 2)
            for (start, earlier), (next_start, _) in pairwise(timed)
        ):
            findings.note("Recordings overlap by their clocks, so their times are taken as unknown, for", person)
            ordered += [replace(one, start=None) for one in own]
        else:
            ordered += [replace(one, start=round(start - timed[0][0], 6)) for start, one in timed]
            ordered += [one for one in own if one.start is None]
    return tuple(ordered)
