"""Technicians' notes: ordinary ones stop nothing, and those that may be a seizure are never passed over."""

from datetime import timedelta
from pathlib import Path

import pytest

from pipelines.datasets.annotations.marks import with_marked_seizures
from pipelines.datasets.annotations.vocabulary import Vocabulary
from pipelines.datasets.findings import Findings
from pipelines.datasets.source import Entry, Event
from pipelines.errors import InputError
from study import api
from tests.datasets.layouts import MORNING, load, write_edf
from tests.datasets.test_annotations import seizures_of, with_table

NOTES = Path(__file__).with_name("technicians_notes.txt").read_text().splitlines()[1:]


def read(*marks):
    """The seizures of a recording with these marks, beside another subject who has one; None for a stop."""
    entries = [
        Entry(name, name, None, stated_seconds=2000, events=tuple(Event(*each) for each in events))
        for name, events in (("a", marks), ("b", [(5, 5, "seizure")]))
    ]
    entry, _ = with_marked_seizures(entries, Vocabulary(), findings := Findings())
    return None if findings.doubts else list(entry.seizures)


def test_no_ordinary_note_becomes_a_seizure_and_few_stop_a_study():
    assert len(set(NOTES)) >= 100
    outcomes = {note: read((100, None, note)) for note in NOTES}
    assert not any(outcomes.values())
    assert len(stops := [note for note, found in outcomes.items() if found is None]) <= 5, stops
    assert not [note for note in NOTES if read((100, 30, note))]


def test_no_ordinary_note_moves_a_seizure():
    assert [
        note
        for note in NOTES
        for time in (90, 120, 155)
        if read((100, None, "sz onset"), (time, None, note), (150, None, "end")) != [(100, 150)]
    ] == []


@pytest.mark.parametrize(
    "note",
    [
        *("pt having a seizure", "pt seizing", "mom says seizure", "Ativan given for seizure", "another seizure"),
        *(
            "sz longer than usual",
            "Usual seizure",
            "No response during seizure",
            "Sz triggered by HV",
            "Family reports seizure",
            "GTC, suction applied",
            "Seizure 2 min ago",
            "Another sz like last night",
            "Seizure (first since admission)",
            "possible sz, please review",
            "cluster of seizures",
            "pressed button for sz",
            "Seizure, call nurse",
            "GTC",
        ),
        *(
            "typical seizure, no response",
            "Focal impaired awareness",
            "Tonic",
            "myoclonic",
            "FIAS",
            "nurse saw seizure",
        ),
        *("possible seizure", "sz? no EEG change", "seizure captured", "staring, not responding, seizure"),
    ],
)
def test_a_note_that_may_be_a_seizure_is_never_passed_over(note):
    assert read((100, None, note)) is None
    assert read((100, 30, note)) != []


@pytest.mark.parametrize(
    "marks",
    [
        [(20, "SZ EVENT # (EEG SZ)"), (21, "Z SWC LAT1-2, 6-7, L"), (30, "A1+A2 OFF"), (60, "Z ELECTROGRAPHIC END")],
        [(20, "Seizure onset RAH1-3, RPH2"), (60, "seizure end"), (70, "sz over")],
        [(20, "Sz onset with low voltage fast"), (40, "spread"), (60, "Z ELECTROGRAPHIC OFFS")],
        [(20, "onset"), (24, "sz #3"), (60, "offset")],
        [(20, "Seizure"), (40, "clinical onset"), (60, "clinical end")],
        [(20, "start"), (60, "seizure end")],
        [(20, "Seizure onset, known focus"), (60, "end")],
        [(0, "start"), (20, "sz start"), (60, "sz end"), (1999, "end")],
    ],
)
def test_a_plain_start_and_end_give_a_seizure(marks):
    assert read(*((time, None, text) for time, text in marks)) == [(20, 60)]


def test_a_bare_start_and_end_are_doubtful_unless_they_are_the_recordings():
    assert read((30, None, "start"), (95, None, "end")) is None
    assert read((0, None, "Start"), (300, None, "End")) == []


def test_no_recording_with_a_mark_in_doubt_is_written_as_free_of_seizures(tmp_path):
    write_edf(tmp_path / "eeg/p/a.edf", annotations=[(5, None, "onset")])
    write_edf(tmp_path / "eeg/p/b.edf", start=MORNING + timedelta(seconds=20))
    write_edf(tmp_path / "eeg/p/c.edf", annotations=[(5, None, "offset")], start=MORNING + timedelta(seconds=40))
    api.annotations(tmp_path / "eeg", tmp_path / "table.csv", workspace=tmp_path)
    assert (tmp_path / "table.csv").read_text().count(",doubtful,") == 3


def test_a_seizure_without_an_end_can_be_given_szcores_length(tmp_path):
    path = write_edf(tmp_path / "eeg/p/r1.edf", seconds=100)
    path.with_name("r1_a1.tsv").write_text("3\tNone\tFA\tHem:L\n40\t45\tFA\t\n90\tNone\tUC\t")
    with pytest.raises(InputError, match=r"SzCORE .* 30 s.*--default-duration 30"):
        load(tmp_path / "eeg")
    assert seizures_of(load(tmp_path / "eeg", default_duration=30)) == {"r1.edf": [(3, 33), (40, 45), (90, 100)]}
    found = with_table(tmp_path / "eeg", "file,onset,end\nr1,3,\nr1,50,55", default_duration=30)
    assert seizures_of(found) == {"r1.edf": [(3, 33), (50, 55)]}


@pytest.mark.parametrize(
    "text",
    [
        "onset,duration,description\n2001-02-03 09:00:03,5,seizure",
        "onset,duration,description\n1970-01-01 00:00:03,5,seizure",
        "start,end,label\n09:00:03,09:00:08,seizure\n08:00:00,08:00:01,hook-up",
        "start,end,label\n00:00:03,00:00:08,seizure",
    ],
)
def test_a_side_file_may_give_times_of_day(tmp_path, text):
    write_edf(tmp_path / "p/r1.edf").with_name("r1_annotations.csv").write_text(text)
    assert seizures_of(load(tmp_path)) == {"r1.edf": [(3, 8)]}
