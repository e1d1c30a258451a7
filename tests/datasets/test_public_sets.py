"""Public datasets' layouts and other formats, on small files that are written here."""

from datetime import datetime

import edfio
import pytest

from pipelines.datasets.formats import through_mne
from pipelines.datasets.layouts import files
from pipelines.datasets.subjects import subject_of
from pipelines.errors import InputError
from pipelines.protocol.rules import Rules, make_protocol
from tests.datasets.layouts import MORNING, load, noise, write_edf
from tests.datasets.test_annotations import seizures_of
from tests.datasets.vendors import counts_of, write_brainvision

SIDE_FILES = {
    ".tse": "version = tse_v1.0.0\n\n0.0000 3.0000 bckg 1.0000\n3.0000 5.0000 fnsz 1.0000\n5.0000 8.5000 gnsz 1.0000",
    ".csv_bi": "# version = csv_v1.0.0\n#\nchannel,start_time,stop_time,label,confidence\nTERM,3.0000,8.5000,seiz,1.0",
    ".csv": "channel,start_time,stop_time,label,confidence\nFP1-F7,3.0,7.0,cpsz,1.0\nF7-T3,4.0,8.5,cpsz,1.0",
    "_a1.tsv": "# Source: SeizeIt1\n# Recording: r1\n \n3\t8.5\tFIA\tHem:R, Orig:Temp",
    "_annotations.csv": "onset,duration,description\n3,5.5,seizure\n10,2,blink",
}


@pytest.mark.parametrize("ending", SIDE_FILES)
def test_seizures_come_from_a_file_beside_the_recording(tmp_path, ending):
    path = write_edf(tmp_path / "train/01_tcp_ar/000/00000077/s002_2003_07_21/00000077_s002_t001.edf")
    path.with_name(path.stem + ending).write_text(SIDE_FILES[ending])
    for data in (tmp_path, path):
        assert [(each.subject, each.seizures) for each in load(data).recordings] == [("00000077", ((3, 8.5),))]


@pytest.mark.parametrize(
    ("ending", "text", "message"),
    [
        ("_a1.tsv", "3\tNone\tFA\tHem:L", "line 1: .* has no duration"),
        (".tse", "version = tse_v1.0.0\n3.0 seiz", "line 2 does not hold"),
        (".xml", "<event name='Seizure' start='3'/>", "speaks of seizures"),
    ],
)
def test_a_side_file_that_leaves_a_doubt_stops(tmp_path, ending, text, message):
    write_edf(tmp_path / "p/r1.edf").with_name(f"r1{ending}").write_text(text)
    with pytest.raises(InputError, match=message):
        load(tmp_path)


def test_a_tusz_recording_without_its_side_file_is_not_taken_as_free_of_seizures(tmp_path):
    write_edf(tmp_path / "aaaaaaab_s001_t000.edf").with_suffix(".csv_bi").write_text(SIDE_FILES[".csv_bi"])
    write_edf(tmp_path / "aaaaaaab_s001_t001.edf")
    with pytest.raises(InputError, match=r"t001\.edf lacks its \.csv_bi"):
        load(tmp_path)


def test_an_edf_of_annotations_counts_from_its_own_start(tmp_path):
    write_edf(tmp_path / "p/night-PSG.edf")
    marks = [edfio.EdfAnnotation(1, 5, "Seizure")]
    start = {"recording": edfio.Recording(startdate=MORNING.date()), "starttime": MORNING.replace(second=2).time()}
    edfio.Edf([], annotations=marks, **start).write(tmp_path / "p/night-events.edf")
    assert seizures_of(load(tmp_path)) == {"night-PSG.edf": [(3, 8)]}


def siena(folder, start="23.50.00", seizure=("00.10.00", "00:11.00"), name="PNO6-.edf", end="00.50.00"):
    write_edf(folder / "PN06/PN06-1.edf", rate=1, seconds=3600, start=datetime(2016, 1, 1, 23, 50))
    lines = ["PN06", "Channel 1: Fp1", f"File name: {name}", f"Registration start time:{start}"]
    lines += [f"Registration end time:  {end}", "", "Seizure n 1", f"Seizure start time: {seizure[0]}"]
    lines += [f"Seizure end time: {seizure[1]}", "Seizure n 2:", "Start time: 00.40.00", "End time: 00.40.30"]
    (folder / "PN06/Seizures-list-PN06.txt").write_text("\r\n".join(lines))
    return load(folder)


@pytest.mark.parametrize(
    "typed",
    [
        {},
        {"start": "2 3.50.00"},
        {"start": "20.50.00"},
        {"start": "23.40.00"},
        {"seizure": ("00.09.54 (CLINICAL ONSET); 00.10.00 (ELECTRIC ONSET)", "00.11.00")},
    ],
)
def test_sienas_lists_with_their_slips(tmp_path, typed):
    assert seizures_of(siena(tmp_path, **typed)) == {"PN06-1.edf": [(1200, 1260), (3000, 3030)]}


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ({"seizure": ("00.10.00", "01.11.00")}, "line 8: .* lies outside PN06-1.edf"),
        ({"seizure": ("00.10.00", "00.11.04 opure 00.10.43")}, "two times"),
        ({"start": "23.45.00", "end": "00.45.00"}, "differ on when the recording began"),
        ({"name": "PN07-2.edf"}, "may mean PN06-1.edf"),
    ],
)
def test_what_sienas_headers_cannot_settle_stops(tmp_path, typed, message):
    with pytest.raises(InputError, match=message):
        siena(tmp_path, **typed)


def test_without_mne_its_files_and_the_extra_are_named(tmp_path, monkeypatch):
    (tmp_path / "p2").mkdir()
    write_brainvision(tmp_path / "p2/r.vhdr", counts_of(0))
    for module in (files, through_mne):
        monkeypatch.setattr(module, "has_mne", lambda: False)
    with pytest.raises(InputError, match=r"p2/r\.vhdr needs MNE: pip install '\.\[formats\]'"):
        load(tmp_path)
    write_edf(tmp_path / "p1/a.edf")
    assert any("[formats]" in note and "p2/r.vhdr" in note for note in load(tmp_path).label_warnings)


def test_subjects_with_different_channels_get_a_model_each(tmp_path):
    seizures = [(onset, 10, "seizure") for onset in (20, 100, 200)]
    for subject, labels in {"a": "LA1 LA2 ROC1 ROC2", "b": "G1 G2"}.items():
        write_edf(tmp_path / subject / "r.edf", {label: noise(300) for label in labels.split()}, annotations=seizures)
    cohorts = make_protocol(load(tmp_path), Rules(split="within-subject")).populations
    assert [cohort.montage.channels for cohort in cohorts] == [("LA1", "LA2", "ROC1", "ROC2"), ("G1", "G2")]
    write_edf(tmp_path / "c/r.edf", {label: noise(300) for label in ("H1", "H2", "H3")}, annotations=seizures)
    (shared,) = make_protocol(load(tmp_path), Rules()).populations
    assert len(shared.unlike) == 2
    assert [(span.read().samples.std(axis=1) > 0).tolist().count(True) for span in shared.spans] == [4, 2, 3]
    assert {len(span.read().samples) for span in shared.spans} == {4}


def test_a_pointer_to_a_file_that_was_not_downloaded_says_so(tmp_path):
    write_edf(tmp_path / "p/a.edf").write_text("version https://git-lfs.github.com/spec/v1\noid sha256:0\nsize 9\n")
    with pytest.raises(InputError, match="Git LFS placeholder"):
        load(tmp_path)


def test_a_folder_named_for_a_class_or_a_visit_is_not_taken_for_the_subject(tmp_path):
    assert {subject_of(tmp_path / name / "a.edf") for name in ("anna", "anna/ictal", "anna/visit2/interictal")} == {
        "anna"
    }


def test_a_side_file_goes_to_the_recording_whose_whole_name_it_has(tmp_path):
    for name in ("data1", "data2", "data1_eeg"):
        write_edf(tmp_path / f"p/{name}.edf")
    (tmp_path / "p/data2_events.csv").write_text(SIDE_FILES["_annotations.csv"])
    assert seizures_of(load(tmp_path)) == {"data2.edf": [(3, 8.5)]}


def test_a_table_that_may_hold_a_subjects_only_seizures_stops(tmp_path):
    write_edf(tmp_path / "p1/a.edf", annotations=[(3, 5, "seizure")])
    write_edf(tmp_path / "p2/b.edf").with_name("our seizures.txt").write_text("b: 3 to 8 s")
    with pytest.raises(InputError, match="may list the seizures of p2"):
        load(tmp_path)
