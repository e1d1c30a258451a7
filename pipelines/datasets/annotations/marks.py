"""Giving recordings the seizures that their marks describe, over each subject's whole timeline."""

import re
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

from pipelines.datasets.annotations.pairing import NO_END, NO_END_HINT, Mark, MarkedSeizure, pair_marks
from pipelines.datasets.annotations.vocabulary import Vocabulary, is_background, type_in
from pipelines.datasets.findings import Doubt, Findings, listed
from pipelines.datasets.formats.edf_header import patient_words
from pipelines.datasets.recording import Interval
from pipelines.datasets.source import Entry
from pipelines.datasets.timeline import PAUSE_SECONDS, ROUNDING_SECONDS, clocks_overlap
from pipelines.errors import InputError

# A start in one file and an end in another may as well be two seizures that each lack a mark.
LONGEST_ACROSS_FILES = 1800.0
OPENING_SECONDS = 5.0  # a bare "start" this early is the recording's
LONGEST_TEXT = 60
_PLAINEST = re.compile(r"(?i)(seizure|seiz|sz)( (start|onset|end|offset))?|sz_\w+|\w\wsz")


def _masked(text: str, private: Sequence[str]) -> str:
    for word in private:
        text = re.sub(rf"(?i)(?<![^\W_]){re.escape(word)}(?![^\W_])", "*", text)
    return text[:LONGEST_TEXT]


def _timelines(entries: Sequence[Entry]) -> Iterator[list[Entry]]:
    """The recordings that follow each other without a real pause; one whose time is unknown stands alone."""
    by_subject: dict[str, list[Entry]] = {}
    for entry in entries:
        by_subject.setdefault(entry.subject, []).append(entry)
    for own in by_subject.values():
        timed = sorted((entry for entry in own if entry.start is not None), key=lambda entry: entry.start or 0)
        if timed and not clocks_overlap([(entry.start or 0, entry.seconds) for entry in timed]):
            pauses = ((after.start or 0) - (before.start or 0) - before.seconds for before, after in pairwise(timed))
            cuts = [place for place, pause in enumerate(pauses, 1) if pause > PAUSE_SECONDS]
            yield from (timed[first:last] for first, last in pairwise([0, *cuts, len(timed)]))
            yield from ([entry] for entry in own if entry.start is None)
        else:
            yield from ([entry] for entry in own)


class _Timeline:
    def __init__(self, entries: Sequence[Entry], vocabulary: Vocabulary, findings: Findings) -> None:
        self.entries, self.offsets = entries, [(entry.start or 0) - (entries[0].start or 0) for entry in entries]
        self.marks: list[Mark] = []
        self.texts: set[str] = set()
        self._origins: list[tuple[int, str]] = []
        self.types: list[str] = []  # of each mark
        for index, entry in enumerate(entries):
            private = patient_words(entry.path) if entry.events and entry.source and entry.path else ()
            for event in entry.events:
                text, meaning = vocabulary.read(event.text, event.raw)
                self.texts.add(shown := _masked(text, private))
                if meaning.sense == "other" or (
                    meaning.vague and meaning.edge == "start" and event.onset <= OPENING_SECONDS
                ):
                    if not is_background(text):
                        findings.minor("Annotations that are not about seizures", repr(shown))
                elif meaning.sense == "denied":
                    if not is_background(text):
                        findings.note("Annotations not counted as seizures (see --seizure-labels)", repr(shown))
                else:
                    if meaning.is_no_event:
                        findings.note("Annotations not counted as seizures (see --seizure-labels)", repr(shown))
                    time = self.offsets[index] + event.onset
                    self.marks.append(Mark(time, max(event.duration or 0, 0), meaning, shown, len(self._origins)))
                    self._origins.append((index, event.place or entry.name))
                    self.types.append(event.seizure_type or type_in(text))

    def home(self, mark: Mark) -> int:
        """The recording that holds the mark."""
        return self._origins[mark.origin][0]

    def _onset(self, mark: Mark) -> float:
        return round(mark.time - self.offsets[self.home(mark)], 6)

    def quote(self, marks: Sequence[Mark]) -> str:
        return "; ".join(f"{mark.text!r} at {self._onset(mark):.10g} s" for mark in marks)

    def doubts(self, reading: MarkedSeizure, problem: str) -> list[Doubt]:
        """One for each recording from its first mark to its last."""
        index, place = self._origins[reading.marks[0].origin]
        onset, end = (None if time is None else round(time - self.offsets[index], 6) for time in reading[:2])
        hint = NO_END_HINT * (problem.startswith(NO_END) and reading.marks[0].meaning.sense == "seizure")
        message = f"{place}: {self.quote(reading.marks[:1])} {problem}. Correct it, or see --seizure-labels.{hint}"
        homes, marks = list(map(self.home, reading.marks)), self.quote(reading.marks)
        others = (
            Doubt(message, each.name, marks=marks)
            for each in self.entries[min(homes) : max(homes) + 1]
            if each is not self.entries[index]
        )
        return [Doubt(message, self.entries[index].name, onset, end, marks), *others]

    def ended(self, reading: MarkedSeizure, seconds: float) -> MarkedSeizure:
        """A seizure without an end, given this length or what is left of the recordings."""
        return MarkedSeizure(
            reading.start, min(reading.start + seconds, self.offsets[-1] + self.entries[-1].seconds), reading.marks
        )

    def pieces(self, start: float, end: float) -> list[tuple[int, Interval]]:
        """The seizure's part in each recording; none unless recordings cover it."""
        first = max(bisect_right(self.offsets, start + 1e-6) - 1, 0)
        last = max(bisect_right(self.offsets, end - ROUNDING_SECONDS - 1e-6) - 1, first)
        stops = {index: self.offsets[index] + self.entries[index].seconds for index in range(first, last + 1)}
        pauses = [self.offsets[after] - stops[before] for before, after in pairwise(stops)]
        if not self.offsets[first] - 1e-6 <= start < stops[first] or end > stops[last] + ROUNDING_SECONDS:
            return []
        return [
            (index, self._within(index, start, end if index == last else stop))
            for index, stop in stops.items()
            if max(pauses, default=0) <= PAUSE_SECONDS
        ]

    def _within(self, index: int, start: float, end: float) -> Interval:
        """Rounded, so that a mark that two files repeat gives one seizure."""
        start, end = max(start - self.offsets[index], 0), end - self.offsets[index]
        return Interval(round(start, 6), end if end >= self.entries[index].seconds else round(end, 6))


def _problem(timeline: _Timeline, reading: MarkedSeizure, pieces: int, trusts_bare_edges: bool) -> str:
    if reading.problem or reading.end is None:
        return reading.problem
    if (reading.marks[0].meaning.vague or not trusts_bare_edges) and all(
        mark.meaning.sense == "edge" for mark in reading.marks
    ):
        return "and its end do not say that they are a seizure's"
    if not pieces:
        entry = timeline.entries[timeline.home(reading.marks[0])]
        return f"gives a seizure that lies outside {entry.name}, which lasts {entry.seconds:.10g} s"
    if len(set(map(timeline.home, reading.marks))) > 1 and reading.end - reading.start > LONGEST_ACROSS_FILES:
        return "has no end mark until long after, in another file"
    return ""


def _note_marks(
    timeline: _Timeline, readings: Sequence[MarkedSeizure], vocabulary: Vocabulary, findings: Findings
) -> None:
    used = {mark.text for reading in readings for mark in reading.marks}
    for mark in timeline.marks:
        if mark.text not in used and not mark.meaning.vague:
            findings.note("Taken as remarks on a seizure that has other marks", repr(mark.text))
        elif mark.text in used and not vocabulary.patterns and not _PLAINEST.fullmatch(mark.text):
            findings.note("Annotations counted as seizures (see --seizure-labels)", repr(mark.text))
    for reading in readings:
        starts = [mark for mark in reading.marks if mark.meaning[1:3] == ("start", reading.marks[0].meaning.rank)]
        if len(starts) > 1:
            name = timeline.entries[timeline.home(starts[0])].name
            findings.note("Two onsets came before one end, so the first was taken, in", name)


def with_marked_seizures(
    entries: Sequence[Entry], vocabulary: Vocabulary, findings: Findings, default_duration: float | None = None
) -> list[Entry]:
    """The entries with their `events` turned into seizures, or into doubts."""
    timelines = [_Timeline(own, vocabulary, findings) for own in _timelines(entries)]
    naming = {
        line.entries[0].subject for line in timelines if any(mark.meaning.sense == "seizure" for mark in line.marks)
    }
    if vocabulary.patterns and not naming and not any(entry.seizures for entry in entries):
        texts = sorted(text for line in timelines for text in line.texts)
        hint = "" if all(map(str.isascii, texts)) else " If their letters look wrong, their encoding is not known."
        raise InputError(
            f"--seizure-labels {','.join(vocabulary.patterns)} matches no annotation. "
            f"The labels are: {listed(map(repr, texts), most=30) or 'none'}.{hint}"
        )
    found: dict[str, dict[Interval, str]] = {entry.name: {} for entry in entries}
    types = {entry.name: dict(entry.seizure_types) for entry in entries}
    for line in timelines:
        # Sites word their marks differently. Beside a subject's own "sz onset", a bare "onset" may be something else.
        trusts_bare_edges = bool(naming) and line.entries[0].subject not in naming
        # Where nothing names a seizure, a bare "start" and "end" are a task's.
        readings = [
            each for each in pair_marks(line.marks) if naming or not all(mark.meaning.vague for mark in each.marks)
        ]
        for place, each in enumerate(readings):
            if default_duration and each.problem.startswith(NO_END) and each.marks[0].meaning.sense == "seizure":
                findings.note(
                    f"A seizure without an end was taken to last {default_duration:g} s, in",
                    line.entries[line.home(each.marks[0])].name,
                )
                readings[place] = line.ended(each, default_duration)
        _note_marks(line, readings, vocabulary, findings)
        for reading in readings:
            pieces = [] if reading.end is None else line.pieces(reading.start, reading.end)
            if problem := _problem(line, reading, len(pieces), trusts_bare_edges):
                findings.doubts += line.doubts(reading, problem)
                continue
            for index, piece in pieces:
                found[line.entries[index].name][piece] = line.quote(reading.marks)
                if kind := next(filter(None, (line.types[mark.origin] for mark in reading.marks)), None):
                    types[line.entries[index].name][piece] = kind
    return [
        replace(
            entry,
            seizures=(*entry.seizures, *own),
            evidence={**entry.evidence, **own},
            events=(),
            seizure_types=types[entry.name],
        )
        for entry, own in ((entry, found[entry.name]) for entry in entries)
    ]
