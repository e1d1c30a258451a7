import shutil
import zipfile
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipelines.datasets.layouts import bonn, kaggle
from pipelines.datasets.layouts.chbmit_summary import read_summary
from pipelines.datasets.load import load_dataset
from pipelines.datasets.options import DataOptions
from pipelines.datasets.simulated.writing import write_kaggle_clip
from pipelines.errors import InputError
from tests.datasets.layouts import MORNING, load, noise, samples_of, write_edf, write_three_layouts


def test_three_layouts_give_the_same_recordings(tmp_path):
    datasets = {name: load_dataset(options, tmp_path) for name, options in write_three_layouts(tmp_path, 3).items()}
    assert [dataset.name for dataset in datasets.values()] == list(datasets)
    assert [(one.start, one.seizures) for one in datasets["chbmit"].recordings[:2]] == [
        (0, ((11, 19), (40, 47))),
        (36_000, ()),
    ]
    for first, *others in zip(*(dataset.recordings for dataset in datasets.values()), strict=True):
        for other in others:
            for field in ("subject", "channels", "sampling_rate", "samples", "seizures", "start", "labelled"):
                assert getattr(other, field) == getattr(first, field)
            assert np.array_equal(samples_of(other), samples_of(first))


@pytest.mark.parametrize(
    ("part", "recordings"),
    [("chbmit/chb02", 2), ("chbmit/chb02/chb02_01.edf", 1), ("bids/sub-chb02", 2),
     ("bids/sub-chb02/eeg/sub-chb02_task-monitoring_run-1_eeg.edf", 1)],
)  # fmt: skip
def test_one_subject_or_one_file_keeps_its_labels(tmp_path, part, recordings):
    write_three_layouts(tmp_path, 2)
    dataset = load(tmp_path / part)
    assert (dataset.subjects, len(dataset.recordings), dataset.summary()["seizures"]) == (["chb02"], recordings, 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"dataset": "chbmitt"}, "Did you mean 'chbmit'"), ({"subjects": ("chb1",)}, "Did you mean 'chb01'"),
     ({"bonn_sets": "Z-S"}, "--bonn-sets applies"), ({"sampling_rate": 0}, "--sampling-rate 0"),
     ({"dataset": "kaggle"}, "no recording that can be read as kaggle"), ({"dataset": "simulated"}, "not a simulated"),
     ({"channels": ("F7-T3", "F7-T7")}, "twice")],
)  # fmt: skip
def test_mistaken_options_are_named(tmp_path, options, message):
    write_three_layouts(tmp_path, 1)
    with pytest.raises(InputError, match=message):
        load(tmp_path / "chbmit", **options)


def write_summary(folder, *records):
    """Each record is a name, a start and an end clock, and seizures."""
    lines = ["Data Sampling Rate: 128 Hz"]
    for name, start, end, *seizures in records:
        lines += [f"File Name: {name}", f"File Start Time: {start}", f"File End Time: {end}"]
        lines += [f"Number of Seizures in File: {len(seizures)}"]
        for number, (onset, stop) in enumerate(seizures, 1):
            lines += [f"Seizure {number} Start Time:  {onset} seconds", f"Seizure {number} End Time: {stop} seconds"]
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"{folder.name}-summary.txt"
    path.write_text("\n".join(lines))
    return path


def test_chbmit_clocks_pass_midnight_and_admissions_lie_apart(tmp_path):
    write_summary(tmp_path / "chb01", ("chb01_16.edf", "23:30:00", "24:30:00"), ("chb01_16+.edf", "0:30:05", "1:30:05"))
    write_summary(tmp_path / "chb21", ("chb21_01.edf", "23:30:00", "00:30:00", (5, 9)))
    recordings = load(tmp_path).recordings
    assert [(one.subject, one.start, one.seconds, one.signal) for one in recordings] == [
        ("chb01", start, 3600, None) for start in (0, 3605, 365 * 86_400)
    ]


def test_chbmit_headers_add_the_days_that_a_summary_cannot_show(tmp_path):
    folder = tmp_path / "chb03"
    write_summary(folder, *((f"chb03_0{hour}.edf", f"{8 + hour}:00:00", f"{8 + hour}:00:20") for hour in (1, 2, 3)))
    write_edf(folder / "chb03_01.edf")
    write_edf(folder / "chb03_03.edf", start=MORNING + timedelta(days=2, hours=2))
    write_edf(folder / "chb03_04.edf", start=MORNING + timedelta(days=3))
    dataset = load(tmp_path)
    assert [one.start / 3600 for one in dataset.recordings] == [0, 1, 50, 72]
    assert [one.signal is not None for one in dataset.recordings] == [True, False, True, True]
    assert any("free of seizures: chb03_04.edf" in warning for warning in dataset.warnings)


def test_a_skipped_chbmit_file_keeps_its_seizures_on_a_prediction_timeline(tmp_path):
    write_summary(tmp_path / "chb01", ("a.edf", "9:00:00", "9:00:20"), ("b.edf", "10:00:00", "10:00:20", (5, 9)))
    write_edf(tmp_path / "chb01/a.edf")
    (tmp_path / "chb01/b.edf").write_bytes(b"cut")
    assert len(load(tmp_path, skip_bad=True).recordings) == 1
    assert load(tmp_path, skip_bad=True, task="prediction").recordings[1].seizures == ((5, 9),)


def test_identical_clocks_are_no_timeline(tmp_path):
    write_edf(tmp_path / "p/a.edf")
    write_edf(tmp_path / "p/b.edf")
    assert [recording.start for recording in load(tmp_path).recordings] == [None, None]


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(
    st.lists(st.tuples(st.integers(0, 9999), st.integers(0, 9999)), max_size=3),
    st.sampled_from([str, str.upper, str.lower]),
    st.sampled_from(["{}\r\n", "  {}\t\n\n", '"{}",,\r']),
    st.sampled_from(["utf-8-sig", "utf-16", "ascii"]),
    st.integers(1, 6),
)
def test_a_summary_is_read_however_it_is_saved_and_a_lost_line_is_noticed(
    tmp_path_factory, spans, case, form, encoding, lost
):
    path = write_summary(tmp_path_factory.getbasetemp() / "chb05", ("a.edf", "1:00:00", "2:00:00", *spans))
    lines = [form.format(case(line)) for line in path.read_text().splitlines()]
    path.write_bytes("".join(lines).encode(encoding))
    assert [(list(record.seizures), record.start_clock) for record in read_summary(path)] == [(spans, 3600)]
    if lost <= 2 * len(spans):
        del lines[-lost]
        path.write_bytes("".join(lines).encode(encoding))
        with pytest.raises(InputError, match="Give each seizure one of each"):
            read_summary(path)


def test_bids_leaves_out_derivatives_and_follows_channels_tsv(tmp_path):
    eeg = tmp_path / "sub-01/ses-1/eeg"
    write_edf(eeg / "sub-01_ses-1_task-x_eeg.edf", {"C3": noise(), "X1": noise()}, unit="")
    (eeg / "sub-01_ses-1_task-x_events.tsv").write_text("onset\tduration\ttrial_type\n1.234\t2\tseizure\n9\tn/a\tblink")
    (tmp_path / "sub-01/sub-01_task-x_channels.tsv").write_text("name\ttype\tunits\nC3\tEEG\tmV\nX1\tECG\tmV")
    shutil.copytree(tmp_path / "sub-01", tmp_path / "derivatives/clean/sub-01")
    (recording,) = load(tmp_path, subjects=("01",)).recordings
    assert (recording.subject, recording.channels, recording.seizures) == ("sub-01", ("C3",), ((1.234, 3.234),))
    assert np.array_equal(samples_of(recording)[0], noise() * 1000)
    (eeg / "sub-01_ses-1_task-x_events.tsv").write_text("onset\tduration\ttrial_type\n#REF!\t2\tseizure")
    with pytest.raises(InputError, match="line 2: the onset '#REF!'"):
        load(tmp_path)


def test_bids_events_without_a_label_or_an_onset(tmp_path):
    events = write_edf(tmp_path / "sub-01/eeg/sub-01_eeg.edf").with_name("sub-01_events.tsv")
    events.write_text("```\nonset\tduration\ttrial_type\n3\t5\tsz\n9\t2\tn/a\nn/a\tn/a\tlights off\n```")
    assert load(tmp_path).recordings[0].seizures == ((3, 8),)
    events.write_text("onset\tduration\ttrial_type\nn/a\t5\tsz")
    with pytest.raises(InputError, match="line 2: the onset of 'sz' is missing"):
        load(tmp_path)
    events.write_text("onset\tduration\n3\t5")
    with pytest.raises(InputError, match="line 2: no event in this file has a label"):
        load(tmp_path)
    assert load(tmp_path, seizure_labels=("(no label)",)).recordings[0].seizures == ((3, 8),)


BONN_VALUES = [12, -35, 1234, 0, -1001]


@pytest.fixture
def bonn_folder(tmp_path):
    (tmp_path / "bonn").mkdir()
    for name in ("Z001.txt", "O001.txt", "N001.TXT", "F001.txt", "S001.txt"):
        (tmp_path / "bonn" / name).write_text("\n".join(map(str, BONN_VALUES)))
    return tmp_path / "bonn"


@pytest.mark.parametrize(
    "text",
    ["12\r\n-35\r\n1234\r\n0\r\n-1001\r\n\r\n", "12,00\n-35,00\n1.234,00\n0,00\n-1.001,00", "12\n-35\n1,234\n0\n-1,001",
     "12.000\n-35.000\n1234.000\n0.000\n-1001.000", "1.2e+01\n-3.5e+01\n1.234E+03\n0.0e+00\n-1.001e3",
     "```text\n12\n-35\n1234\n0\n-1001\n```", 'EEG\n"+12";\n\u221235;\n 1234 ;\n0;\n-1001;'],
)  # fmt: skip
def test_a_bonn_file_saved_again_keeps_its_samples(tmp_path, text):
    (tmp_path / "S001.txt").write_text(text, encoding="utf-16")
    assert samples_of(load(tmp_path).recordings[0]).tolist() == [BONN_VALUES]


@pytest.mark.parametrize("line", ["nan", "#N/A", "3\t4", "oops"])
def test_a_lost_bonn_sample_is_not_passed_over(tmp_path, line):
    (tmp_path / "S001.txt").write_text(f"1\n{line}\n2")
    with pytest.raises(InputError, match=r"S001\.txt, line 2"):
        load(tmp_path)


@pytest.mark.parametrize(("sets", "letters"), [(None, "FNOSZ"), ("ZO-S", "OSZ"), ("e vs cd", "FNS"), ("A,E", "SZ")])
def test_bonn_sets_are_chosen_in_either_alphabet(bonn_folder, sets, letters):
    dataset = load(bonn_folder, bonn_sets=sets)
    assert [(one.name[0], bool(one.seizures)) for one in dataset.recordings] == [(one, one == "S") for one in letters]
    assert not dataset.subjects_known
    assert [one.seizures for one in dataset.recordings if one.seizures] == [((0, 5 / 173.61),)]


def test_bonn_from_a_zip_of_zips_and_beside_its_own_copy(bonn_folder, tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as outer:
        outer.write(shutil.make_archive(tmp_path / "inner", "zip", bonn_folder), "sets/inner.zip")
        outer.writestr("__MACOSX/._Z001.txt", "litter")
    assert samples_of(load(tmp_path / "all.zip").recordings[4]).tolist() == [BONN_VALUES]
    shutil.copy(tmp_path / "all.zip", bonn_folder)
    assert len(load(bonn_folder).recordings) == 5
    monkeypatch.setattr(bonn, "MAX_UNPACKED_BYTES", 5000)
    with zipfile.ZipFile(tmp_path / "big.zip", "w", zipfile.ZIP_DEFLATED) as big:
        big.writestr("Z001.txt", "0\n" * 5000)
    with pytest.raises(InputError, match="unpacks to more than"):
        load(tmp_path / "big.zip")


def test_kaggle_hours_rates_and_test_clips(tmp_path, monkeypatch):
    dog = noise(8, 100).reshape(2, 400)
    for number, sequence in {1: 1, 2: 2, 3: 4, 5: 6, 6: 1, 7: 2, 14: 3}.items():
        write_kaggle_clip(tmp_path / "data/Dog_1", "preictal", number, dog, 399.6098, sequence)
    write_kaggle_clip(tmp_path / "data/Dog_1", "test", 1, dog, 399.6098, None)
    write_kaggle_clip(tmp_path / "data/Patient_1", "interictal", 1, np.ones((3, 5000)), 5000, 1)
    monkeypatch.setattr(kaggle, "_WORTH_REMEMBERING_BYTES", 0)
    dataset = load(tmp_path / "data", task="prediction")
    *clips, unlabelled, human = dataset.recordings
    assert [one.clip.hour for one in clips] == [0, 0, 0, 0, 1, 1, 2]
    assert (clips[0].sampling_rate, samples_of(clips[0]).tolist()) == (399.6098, dog.tolist())
    assert (human.sampling_rate, samples_of(human).shape, human.clip.state) == (400, (3, 400), "interictal")
    assert (unlabelled.labelled, unlabelled.clip) == (False, None)
    assert any(unlabelled.name in warning for warning in dataset.warnings)
    monkeypatch.delattr(kaggle, "read_clip_header")
    assert load(tmp_path / "data", task="prediction") == dataset


def test_a_kaggle_clip_saved_as_matlab_7_3_or_cut_short(tmp_path):
    import h5py

    path, data = tmp_path / "Dog_2_interictal_segment_0001.mat", noise(2, 100).reshape(2, 100)
    with h5py.File(path, "w", userblock_size=512) as file:
        names = [
            file.create_dataset(f"#refs#/{name}", data=[[ord(letter)] for letter in name]).ref for name in ("c1", "c2")
        ]
        struct = file.create_group("interictal_segment_1")
        struct.update(data=data.T, sampling_frequency=[[100.0]], sequence=[[3.0]])
        struct.create_dataset("channels", data=[names], dtype=h5py.ref_dtype)
    path.write_bytes(b"MATLAB 7.3" + path.read_bytes()[10:])
    (recording,) = load(path).recordings
    assert (recording.channels, recording.clip.sequence) == (("C1", "C2"), 3)
    assert np.array_equal(samples_of(recording), data)
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(InputError, match="not a whole MATLAB file"):
        load(path)


def test_a_dataset_needs_a_path_that_exists(tmp_path):
    with pytest.raises(InputError, match="needs --data"):
        load_dataset(DataOptions(dataset="bonn"), tmp_path)
    with pytest.raises(InputError, match="does not exist"):
        load(tmp_path / "missing")
    with pytest.raises(InputError, match="holds no EDF"):
        load(tmp_path)


def test_a_labs_own_summary_does_not_make_its_folder_chbmit(tmp_path):
    write_edf(tmp_path / "p1/a.edf", annotations=[(3, 5, "seizure")])
    (tmp_path / "p1/clinical-summary.txt").write_text("Two seizures in the night.")
    assert (load(tmp_path).name, load(tmp_path).summary()["seizures"]) == ("files", 1)


def test_a_zip_of_other_recordings_is_to_be_unpacked(tmp_path):
    archive = shutil.make_archive(tmp_path / "eeg", "zip", write_edf(tmp_path / "p1/a.edf").parent)
    with pytest.raises(InputError, match="Unpack a zip of other recordings"):
        load(archive)


def test_a_workspace_that_is_a_file_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="--workspace"):
        load_dataset(DataOptions(), tmp_path / "file/data")
