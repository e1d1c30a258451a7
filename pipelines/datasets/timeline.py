"""Seizures within a recording, and recordings within a subject's time."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, groupby, pairwise

import numpy as np

from pipelines.datasets.findings import Doubt, Findings
from pipelines.datasets.folders import natural_order
from pipelines.datasets.recording import Interval, Recording
from pipelines.datasets.source import Entry

ROUNDING_SECONDS = 1.0  # annotations are often rounded up to whole seconds
PAUSE_SECONDS = 60.0  # between two files of one monitoring
_CLOCK_SLACK_SECONDS = 60.0
_SHORTEST_SEIZURE_SECONDS = 0.999


def _misfit(entry: Entry, start: float, end: float) -> Doubt:
    where = f"{entry.annotated_in or entry.name}: the seizure from {start:.10g} s to {end:.10g} s"
    message = (
        f"{where} in {entry.name} does not end after it starts. Correct its times."
        if end <= start
        else f"{where} lies outside {entry.name}, which lasts {entry.seconds:.10g} s. "
        "Times count from the start of the recording."
    )
    return Doubt(message, entry.name, start, end, entry.evidence.get(Interval(start, end), ""))


def _need_nothing(entry: Entry) -> bool:
    """Whether the seizures are in order, apart, inside the recording and rounded. It is quick on a long list."""
    times = list(chain.from_iterable(entry.seizures))
    edges = np.array(times, dtype=float)
    gaps = np.diff(edges, prepend=0, append=entry.seconds)
    fits = (gaps[::2] >= 0).all() and (gaps[1::2] >= _SHORTEST_SEIZURE_SECONDS).all()
    return bool(fits and (edges.round(6) == edges).all() and set(map(type, times)) == {float})


def with_checked_seizures(entry: Entry, findings: Findings) -> Entry:
    """With its seizures in order and joined where they overlap. One that does not fit the recording is a doubt."""
    if _need_nothing(entry):
        return entry
    merged: list[Interval] = []
    seconds, evidence = entry.seconds, dict[Interval, str]()
    for seizure in sorted(dict.fromkeys(entry.seizures)):
        (start, end), marks = seizure, entry.evidence.get(seizure)
        if not 0 <= start < min(end, seconds) or end > seconds + ROUNDING_SECONDS:
            findings.doubts.append(_misfit(entry, start, end))
            continue
        if end > seconds + 1e-6:
            findings.minor("A seizure ran up to a second past the end of its recording and was cut there", entry.name)
        if end - start < _SHORTEST_SEIZURE_SECONDS:
            findings.note("A seizure lasts under a second, so it may be only a mark or in another unit, in", entry.name)
        if merged and start < merged[-1].end - 1e-6:
            findings.note("Overlapping seizures were joined", entry.name)
            marks = "; ".join(filter(None, (evidence.pop(merged[-1], None), marks)))[:500]
            start, end = merged[-1].start, max(end, merged.pop().end)
        merged.append(
            Interval(float(round(start, 6)), float(seconds if end >= seconds else min(round(end, 6), seconds)))
        )
        if marks:
            evidence[merged[-1]] = marks
    return replace(entry, seizures=tuple(merged), evidence=evidence)


def clocks_overlap(spans: Sequence[tuple[float, float]]) -> bool:
    """Of recordings' (start, seconds) in order. They do after anonymisation, and are then no timeline."""
    return any(
        start + seconds - next_start > min(_CLOCK_SLACK_SECONDS, seconds / 2)
        for (start, seconds), (next_start, _) in pairwise(spans)
    )


def in_order(recordings: Sequence[Recording], findings: Findings) -> tuple[Recording, ...]:
    """By subject, then by time, with each subject's timeline starting at zero."""
    ordered: list[Recording] = []
    by_name = sorted(recordings, key=lambda one: (natural_order(one.subject), one.subject, natural_order(one.name)))
    for subject, group in groupby(by_name, key=lambda recording: recording.subject):
        own = list(group)
        timed = sorted(((one.start, one) for one in own if one.start is not None), key=lambda pair: pair[0])
        if clocks_overlap([(start, one.seconds) for start, one in timed]):
            findings.minor("Recordings overlap by their clocks, so their times are taken as unknown, for", subject)
            ordered += [replace(one, start=None) for one in own]
        else:
            ordered += [replace(one, start=round(start - timed[0][0], 6)) for start, one in timed]
            ordered += [one for one in own if one.start is None]
    return tuple(ordered)
