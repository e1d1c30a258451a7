"""Marks among remarks, repeats and other events give the planted seizures or a stop, and never other seizures."""

import random

import pytest

from pipelines.datasets.annotations.marks import with_marked_seizures
from pipelines.datasets.annotations.vocabulary import Vocabulary
from pipelines.datasets.findings import Findings
from pipelines.datasets.source import Entry, Event

FILE_SECONDS, FILES = 1500, 3
PAIRS = [("Sz onset", "Sz end"), ("seizure start", "SEIZURE STOP"), ("EEG sz onset", "eeg sz offset")]
PAIRS += [("sz onset #2", "offset"), ("Start of seizure", "End of seizure"), ("SzOn", "sz over")]
WHOLE = ["Seizure", "sz_foc_ia", "Focal seizure, not responding", "Seizure 3 (left temporal)", "fnsz"]
REMARKS = ["sz generalises", "says a seizure is coming", "mother thinks it is a seizure", "tonic-clonic", "seizure?"]
OTHERS = ["eyes closed", "no seizure", "post-ictal", "seizure button", "HV start", "HV end", "photic stop", "PNES"]
OTHERS += [
    "Recording start",
    "sleep onset",
    "@SeizuresProcessed",
    "Seizure detection on",
    "impd",
    "non-epileptic seizure",
]


def planted(draw):
    """Seizures, and their marks with noise, as (time, duration, text)."""
    seizures, marks, end = [], [], 0
    while (start := end + draw.choice([20, 70, 400, 900])) < FILES * FILE_SECONDS - 400:
        end = start + draw.randint(8, 200)
        seizures.append((start, end))
        first, last = draw.choice(PAIRS)
        own = [(start, None, first), (end, None, last)]
        if draw.random() < 0.3:
            own = [(start, end - start, draw.choice(WHOLE))]
        elif draw.random() < 0.3:
            own += [
                (start + draw.randint(-4, 5), None, "sz clinical onset"),
                (end + draw.randint(-2, 9), None, "clinical end"),
            ]
        marks += own + draw.sample(own, draw.randint(0, 1))
        marks += [(draw.randint(start - 15, end + 9), None, draw.choice(REMARKS)) for _ in range(draw.randint(0, 2))]
    marks += [
        (draw.randrange(FILES * FILE_SECONDS), draw.choice([None, 1, 30]), draw.choice(OTHERS)) for _ in range(12)
    ]
    return seizures, marks


def read(marks):
    """The seizures on the timeline of three files, or None for a stop."""
    entries = [
        Entry(
            f"r{file}",
            "p",
            None,
            start=file * FILE_SECONDS,
            stated_seconds=FILE_SECONDS,
            events=tuple(Event(time % FILE_SECONDS, *rest) for time, *rest in marks if time // FILE_SECONDS == file),
        )
        for file in range(FILES)
    ]
    findings, seizures = Findings(), []
    for entry in with_marked_seizures(entries, Vocabulary(), findings):
        for start, end in sorted(entry.seizures):
            goes_on = start == 0 and seizures and seizures[-1][1] == entry.start
            seizures.append((seizures.pop()[0] if goes_on else entry.start + start, entry.start + end))
    return None if findings.doubts else seizures


def test_marks_with_noise_give_the_planted_seizures_or_a_stop():
    outcomes = [(seizures, read(marks)) for seizures, marks in (planted(random.Random(seed)) for seed in range(500))]
    assert [found for seizures, found in outcomes if found not in (None, seizures)] == []
    assert sum(found is None for _, found in outcomes) < 50


@pytest.mark.parametrize("fault", ["lost", "repeated later"])
def test_a_faulty_start_or_end_never_gives_other_seizures(fault):
    stops = 0
    for seed in range(500):
        seizures, marks = planted(draw := random.Random(seed))
        edges = [mark for mark in marks if any(mark[2] in pair for pair in PAIRS)]
        if not edges or any("clinical" in text for *_, text in marks):  # those would stand in for a lost mark
            continue
        time, _, text = chosen = draw.choice(edges)
        marks = [mark for mark in marks if mark != chosen] if fault == "lost" else [*marks, (time + 5, None, text)]
        found = read(marks)
        assert found in (None, seizures), seed
        stops += found is None
    assert (stops > 10) == (fault == "lost")
