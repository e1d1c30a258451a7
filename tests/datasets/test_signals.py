import pickle
import tracemalloc
from datetime import date

import edfio
import numpy as np
import pytest

from pipelines.datasets.assemble import build_recording
from pipelines.datasets.channels import BIPOLAR_PAIRS
from pipelines.datasets.findings import Findings
from pipelines.datasets.formats.wfdb_record import import_wfdb
from pipelines.datasets.load import open_recordings, subject_of
from pipelines.errors import InputError
from tests.datasets.layouts import RATE, load, noise, samples_of, write_edf


def patch(path, offset, text):
    content = bytearray(path.read_bytes())
    content[offset : offset + len(text)] = text
    path.write_bytes(content)


@pytest.mark.parametrize(
    "labels",
    [("EEG F7-REF", "EEG T3-REF"), ("F7", "T7"), ("f7-Avg", "t3-Avg"), ("F7..", "T7.."), ("F7-CS2", "T7-CS2"),
     ("EEG F7 - LE", "EEG T3 - LE"), ("F7:A1", "T3:A1"), ("EEG F7_Ref", "EEG T3_Ref")],
)  # fmt: skip
def test_a_pair_is_derived_from_any_spelling(tmp_path, labels):
    first, second = noise(seed=1), noise(seed=2)
    path = write_edf(tmp_path / "a.edf", dict(zip(labels, (first, second), strict=True)))
    dataset = load(path, channels=("f7-t3", "T7-F7"))
    assert dataset.recordings[0].channels == ("F7-T7", "T7-F7")
    assert np.array_equal(samples_of(dataset.recordings[0]), [first - second, second - first])


def test_electrodes_with_different_references_are_not_subtracted(tmp_path):
    path = write_edf(tmp_path / "a.edf", {"C3-A2": noise(), "C4-A1": noise()})
    with pytest.raises(InputError, match=r"'C3-C4'.*C3-A2, C4-A1"):
        load(path, channels=("C3-C4",))


def test_a_grid_keeps_its_contacts_apart(tmp_path):
    labels = ("T3", "T7", "01", "02", "03", "LA-1", "LA-2", "TEMPORAL1")
    path = write_edf(tmp_path / "a.edf", {label: noise() for label in (*labels, "EEG EKG1-REF", "SpO2", "-")})
    assert load(path).recordings[0].channels == labels


def test_a_whole_head_gives_the_bipolar_montage(tmp_path):
    electrodes = sorted({end for pair in BIPOLAR_PAIRS for end in pair.split("-")})
    path = write_edf(tmp_path / "a.edf", {name: noise() for name in electrodes})
    assert load(path).recordings[0].channels == BIPOLAR_PAIRS


def test_one_missing_channel_is_dropped_but_one_odd_file_is_reported(tmp_path):
    for name, labels in {"a": "C3 C4 P3", "b": "C3 C4 P3", "c": "C3 C4"}.items():
        write_edf(tmp_path / name / f"{name}.edf", {label: noise() for label in labels.split()})
    dataset = load(tmp_path)
    assert dataset.recordings[0].channels == ("C3", "C4")
    assert any("missing from c.edf: P3" in warning for warning in dataset.warnings)
    write_edf(tmp_path / "c/c.edf", {"O1": noise()})
    write_edf(tmp_path / "c/d.edf", {label: noise() for label in ("C3", "C4", "P3")})
    with pytest.raises(InputError, match=r"c\.edf lacks the channels C3, C4, P3"):
        load(tmp_path)
    assert [each.name for each in load(tmp_path, skip_bad=True).recordings] == ["a.edf", "b.edf", "d.edf"]


@pytest.mark.parametrize(
    ("unit", "factor"),
    [(b"mV", 1e3), (b"V ", 1e6), (b"\xb5V", 1), ("µV".encode(), 1), (b"\x83\xcaV", 1), (b"nV", 1e-3)],
)
def test_units_become_microvolts(tmp_path, unit, factor):
    path = write_edf(tmp_path / "a.edf")
    patch(path, 256 + 96, unit)
    dataset = load(path)
    assert np.allclose(samples_of(dataset.recordings[0])[0], noise() * factor)
    assert not any("unit" in warning for warning in dataset.warnings)


@pytest.mark.parametrize("rate", [100, 173.61, 256, 1000])
def test_resampling_keeps_the_band_and_an_offset_and_removes_what_would_alias(tmp_path, rate):
    time = np.arange(20 * 500) / 500
    stored = 20_000 + 1000 * np.sin(2 * np.pi * 10 * time) + 1000 * np.sin(2 * np.pi * 200 * time) * (rate < 400)
    recording = load(write_edf(tmp_path / "a.edf", {"Cz": stored}, 500), sampling_rate=rate).recordings[0]
    expected = 20_000 + 1000 * np.sin(2 * np.pi * 10 * np.arange(recording.samples) / rate)
    assert recording.samples == int(20 * rate)
    assert np.abs(samples_of(recording)[0] - expected)[50:-50].max() < 2


@pytest.mark.parametrize("suffix", [".edf", ".bdf"])
@pytest.mark.parametrize("rate", [None, 50, 173.61, 300])
def test_a_sample_is_the_same_in_any_range(tmp_path, suffix, rate):
    path = write_edf(tmp_path / f"a{suffix}", {"C3": noise(), "C4": (noise(rate=200), 200)})
    recording = load(path, channels=("C3-C4", "C3"), sampling_rate=rate).recordings[0]
    whole, signal = samples_of(recording), pickle.loads(pickle.dumps(recording.signal))
    for start, stop in np.sort(np.random.default_rng(0).integers(0, recording.samples + 1, (8, 2))):
        assert np.array_equal(signal.read(start, stop), whole[:, start:stop])


@pytest.mark.parametrize("suffix", [".edf", ".bdf"])
def test_a_slice_of_a_day_does_not_load_the_day(tmp_path, suffix):
    path = write_edf(tmp_path / f"a{suffix}", {"C3": noise(1, 512), "C4": noise(1, 512)}, 512)
    record = path.stat().st_size - 768
    patch(path, 236, b"86400   ")
    with path.open("r+b") as file:
        file.truncate(768 + 86_400 * record)
    tracemalloc.start()
    values = load(path).recordings[0].signal.read(80_000 * 512, 80_010 * 512)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert values.shape == (2, 5120)
    assert peak < 5e6


def test_gaps_stay_gaps_and_annotations_keep_their_place(tmp_path):
    path = write_edf(tmp_path / "a.edf", seconds=4, annotations=[(3, 1, "seizure")])
    content = path.read_bytes().replace(b"EDF+C", b"EDF+D").replace(b"+2\x14", b"+7\x14").replace(b"+3\x14", b"+8\x14")
    path.write_bytes(content.replace(b"+3\x15", b"+8\x15"))
    recording = load(path).recordings[0]
    assert (recording.seconds, recording.gaps, recording.seizures) == (9, ((2, 7),), ((8, 9),))
    assert np.array_equal(samples_of(recording)[0], np.insert(noise(4), 2 * RATE, np.zeros(5 * RATE)))
    resampled = load(path, sampling_rate=100).recordings[0]
    assert not samples_of(resampled)[0, 200:700].any()
    assert np.array_equal(resampled.signal.read(150, 760), samples_of(resampled)[:, 150:760])


def test_wfdb_with_two_rates_an_invalid_sample_and_seizure_marks(tmp_path):
    wfdb = import_wfdb()
    slow, fast = noise(10, 100).astype(int), noise(10, 200, seed=1).astype(int)
    fast[7] = -32768
    wfdb.wrsamp(
        "r", 100, ["mV", "uV"], ["C3", "C4"], e_d_signal=[slow, fast], samps_per_frame=[1, 2], fmt=["16", "16"],
        adc_gain=[1000, 1], baseline=[0, 0], write_dir=str(tmp_path),
    )  # fmt: skip
    wfdb.wrann("r", "seizures", np.array([200, 550]), ["[", "]"], write_dir=str(tmp_path))
    recording = load(tmp_path, channels=("C4",)).recordings[0]
    assert (recording.sampling_rate, recording.seizures) == (200, ((2, 5.5),))
    assert np.array_equal(recording.signal.read(3, 1001)[0], np.where(fast == -32768, 0, fast)[3:1001])
    assert np.allclose(samples_of(load(tmp_path / "r.dat", channels=("C3",)).recordings[0])[0], slow)
    (tmp_path / "r.dat").write_bytes((tmp_path / "r.dat").read_bytes()[:1000])
    with pytest.raises(InputError, match=r"r\.hea is not a whole WFDB record"):
        load(tmp_path)


@pytest.mark.parametrize(
    ("damage", "fault"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:-10]), "cut short"),
        (lambda path: path.write_bytes(path.read_bytes()[:300]), "cut short"),
        (lambda path: path.write_bytes(b""), "EDF or BDF header"),
        (lambda path: path.write_bytes(b"<html>" * 99), "EDF or BDF header"),
        (lambda path: patch(path, 252, b"9999"), "9999 signals"),
        (lambda path: patch(path, 244, b"0       "), "last 0 s"),
        (lambda path: patch(path, 244, b"99999999"), "limit of a year"),
        (lambda path: patch(path, 256 + 216, b"many    "), "samples per record"),
    ],
)
def test_a_damaged_recording_stops_the_run_or_is_listed(tmp_path, damage, fault):
    write_edf(tmp_path / "p1/good.edf")
    damage(write_edf(tmp_path / "p2/bad.edf"))
    with pytest.raises(InputError, match=rf"bad\.edf.*{fault}.*--skip-bad"):
        load(tmp_path)
    dataset = load(tmp_path, skip_bad=True)
    assert [recording.name for recording in dataset.recordings] == ["good.edf"]
    assert dataset.warnings[0].startswith("Skipped bad.edf")


def test_any_garbled_header_gives_finite_samples_or_a_message(tmp_path):
    original = write_edf(tmp_path / "a.edf", {"C3": noise(3), "C4": noise(3)}, annotations=[(1, 1, "sz")]).read_bytes()
    random, read = np.random.default_rng(0), 0
    fields = [b"0", b"-1", b"nan", b"inf", b"1e308", b"1e-300", b"", b"\xff\x00", b"99999999", b"0,5", b"3"]
    for offset in [168, 176, 184, 236, 244, 252, *range(256, 304, 8), *range(544, 664, 8), 904, 912, 920]:
        for field in random.permutation(fields)[:7]:
            (tmp_path / "a.edf").write_bytes(original[:offset] + field.ljust(8) + original[offset + 8 :])
            try:
                recording = load(tmp_path / "a.edf").recordings[0]
            except InputError:
                continue
            assert np.isfinite(recording.signal.read(0, 500) ** 2).all()
            read += 1
    assert read > 50


def test_an_unset_record_count_and_decimal_commas_are_ordinary(tmp_path):
    path = write_edf(tmp_path / "a.edf")
    patch(path, 236, b"-1      ")
    patch(path, 256 + 104, b"-3276,8 3276,7  ")
    assert np.allclose(samples_of(load(path).recordings[0])[0], noise() / 10, atol=1e-4)


def test_names_and_dates_stay_in_the_file(tmp_path):
    patient = edfio.Patient(name="Jane_Doe", birthdate=date(1971, 5, 2))
    path = write_edf(tmp_path / "p/a.edf", patient=patient, annotations=[(1, 2, "sz"), (5, None, "Jane asleep")])
    before = path.read_bytes(), path.stat().st_mtime_ns
    dataset = load(tmp_path)
    samples_of(dataset.recordings[0])
    assert any("'* asleep'" in warning for warning in dataset.warnings)
    assert not any(secret in pickle.dumps(dataset) for secret in (b"Jane", b"Doe", b"1971", b"2001"))
    assert dataset.recordings[0].start == 0
    assert (path.read_bytes(), path.stat().st_mtime_ns) == before


def test_single_recordings_get_the_samples_that_the_dataset_had(tmp_path):
    write_edf(tmp_path / "p1/a.edf", {"EEG F7-REF": noise(), "EEG T3-REF": noise(seed=1)})
    write_edf(tmp_path / "p2/a.edf", {"F7-T7": noise(rate=200)}, 200)
    dataset = load(tmp_path, channels=("F7-T7",), sampling_rate=64)
    entries = open_recordings([tmp_path / "p1", tmp_path / "p2/a.edf"])
    recordings = [build_recording(entry, ["F7-T7"], 64, Findings()) for entry in entries]
    assert [(one.name, one.subject) for one in recordings] == [("p1/a.edf", "p1"), ("p2/a.edf", "p2")]
    for single, member in zip(recordings, dataset.recordings, strict=True):
        assert np.array_equal(samples_of(single), samples_of(member))
    with pytest.raises(InputError, match="lacks the channels CZ"):
        build_recording(entries[0], ["CZ"], 64, Findings())


@pytest.mark.parametrize(
    ("path", "subject"),
    [("x/chb21_03.edf", "chb01"), ("chb17/chb17b_57.edf", "chb17"), ("eeg/sub-07_run-1_eeg.edf", "sub-07"),
     ("x/Dog_1_test_segment_0001.mat", "Dog_1"), ("anna/night.edf", "anna")],
)  # fmt: skip
def test_the_subject_is_guessed_from_the_path(tmp_path, path, subject):
    assert subject_of(tmp_path / path) == subject
