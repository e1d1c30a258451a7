import shutil

import numpy as np
import pytest

from pipelines.datasets.channels import BIPOLAR_PAIRS
from pipelines.datasets.download.catalogue import BONN_DIGESTS, samples_digest
from pipelines.datasets.formats.any_file import open_source, own_events
from pipelines.datasets.formats.wfdb_record import import_wfdb
from pipelines.datasets.load import load_dataset
from pipelines.datasets.options import DataOptions
from pipelines.errors import InputError
from tests.datasets.layouts import load, samples_of


def counts(dataset):
    return tuple(dataset.summary()[key] for key in ("subjects", "recordings", "seizures"))


def read_with_mne(path, **options):
    import mne

    return mne.io.read_raw(path, preload=True, verbose="error", **options)


def test_the_whole_of_chbmit_from_its_annotations(real_data):
    dataset = load(real_data / "chbmit-annotations")
    by_name = {recording.name: recording for recording in dataset.recordings}
    assert counts(dataset) == (23, 686, 198)
    assert by_name["chb24_21.edf"].seizures == ((2804, 2872),)
    assert (len(by_name["chb07_18.edf"].seizures), len(by_name["chb07_19.edf"].seizures)) == (0, 1)
    assert any("chb24_21" in warning and "2404" in warning for warning in dataset.warnings)
    assert any("chb07_18" in warning for warning in dataset.warnings)
    assert by_name["chb07_17.edf"].start - by_name["chb07_16.edf"].start - by_name["chb07_16.edf"].seconds == 13
    assert [by_name[f"chb03_{n}.edf"].start - by_name["chb03_23.edf"].start for n in (24, 25, 26)] == [
        7220,
        3612,
        10_827,
    ]
    assert by_name["chb17b_57.edf"].start - by_name["chb17a_08.edf"].start > 300 * 86_400
    assert {recording.subject for recording in dataset.recordings if recording.start is None} == {"chb24"}


def test_chb02_has_the_same_timeline_and_seizures_in_bids(real_data):
    original = load(real_data / "chbmit-annotations", subjects=("chb02",))
    bids = load(real_data / "bids-sidecars/chbmit")
    assert counts(bids) == (1, 36, 3)
    assert [(one.subject, one.start, one.seconds, one.seizures) for one in bids.recordings] == [
        (one.subject, one.start, one.seconds, one.seizures) for one in original.recordings
    ]


def test_seizeit2_counts_seizures_and_not_impedance_checks(real_data):
    dataset = load(real_data / "bids-sidecars/seizeit2")
    assert (counts(dataset), dataset.summary()["seizure_seconds"]) == ((1, 9, 4), 321)


def test_the_excerpts_with_pairs_derived_where_the_reference_differs(real_data):
    dataset = load(real_data / "chbmit-excerpts")
    summary = dataset.summary()
    assert (counts(dataset), summary["seconds"], summary["seizure_seconds"]) == ((15, 131, 83), 8441, 5027)
    assert tuple(summary["channels"]) == BIPOLAR_PAIRS
    by_name = {recording.name: recording for recording in dataset.recordings}
    for name, ends in {"chb12_27_s7.edf": ["P7-CS2", "O1-CS2"], "chb12_28_s8.edf": ["P7", "01"]}.items():
        first, second = read_with_mne(by_name[name].signal.files[0]).get_data(ends) * 1e6
        assert np.allclose(samples_of(by_name[name])[3], first - second, atol=1e-3)


def test_bonn_from_its_zip(real_data, tmp_path):
    dataset = load_dataset(DataOptions(real_data / "bonn.zip"), tmp_path)
    assert counts(dataset) == (None, 500, 100)
    assert np.array_equal(samples_of(dataset.recordings[-1])[0], np.loadtxt(real_data / "bonn/Z/Z100.txt"))
    for letter, digest in BONN_DIGESTS.items():
        assert samples_digest(shutil.make_archive(tmp_path / letter, "zip", real_data / "bonn" / letter)) == digest


@pytest.mark.parametrize(
    "name",
    ["bipolar.edf", "unipolar.edf", "duplicate_channel_labels.edf", "short_psg.edf", "short_psg.bdf", "test.bdf",
     "test_generator_datarec_generator_0_5.bdf", "test_merged.edf", "test_subsecond.edf", "test_uneven_samp.edf"],
)  # fmt: skip
def test_edf_and_bdf_give_the_values_of_mne(real_data, name):
    path = real_data / "formats" / name
    assert np.isfinite(load(path).recordings[0].signal.read(0, 1000)).all()
    labels = [label for label in read_with_mne(path).ch_names if label.startswith("EEG")] or read_with_mne(
        path
    ).ch_names[:5]
    for label in dict.fromkeys(label.removesuffix("-0").removesuffix("-1") for label in labels):
        # One channel at a time, because MNE resamples mixed rates in its own way.
        raw = read_with_mne(path, include=[label])
        recording = load(path, channels=(label,)).recordings[0]
        edges = [
            0,
            *(round(second * recording.sampling_rate) for gap in recording.gaps for second in gap),
            recording.samples,
        ]
        values = np.hstack(
            [recording.signal.read(start, stop) for start, stop in zip(edges[::2], edges[1::2], strict=True)]
        )
        # MNE gives volts, and the stored number where the unit is unknown.
        expected = raw.get_data()[0] * (1 if name == "test_merged.edf" else 1e6)
        assert recording.sampling_rate == pytest.approx(raw.info["sfreq"])
        assert np.allclose(values[0], expected, rtol=1e-6, atol=1e-4)


@pytest.mark.parametrize(("name", "channel"), [("100", "V5"), ("test01_00s", "ECG 2")])
def test_wfdb_gives_the_values_of_wfdb_when_a_channel_is_named(real_data, name, channel):
    wfdb = import_wfdb()
    expected = wfdb.rdrecord(str(real_data / "formats" / name), sampto=4000).p_signal[1001:, 1] * 1000
    recording = load(real_data / f"formats/{name}.hea", channels=(channel,)).recordings[0]
    assert np.allclose(recording.signal.read(1001, 4000)[0], expected)


@pytest.mark.parametrize(
    ("name", "why"),
    [("100.hea", "MLII"), ("100.dat", "MLII"), ("100.atr", "MLII"), ("test01_00s.hea", "ECG 1"),
     ("SC4001EC-Hypnogram.edf", "annotations and no signal"), ("szcore_events.tsv", "--annotations")],
)  # fmt: skip
def test_a_file_without_eeg_says_why(real_data, name, why):
    with pytest.raises(InputError, match=f"holds no EEG.*{why}"):
        load(real_data / "formats" / name)


def test_gaps_and_a_start_between_seconds(real_data):
    assert load(real_data / "formats/test_merged.edf").recordings[0].gaps == ((6, 43_200),)
    path = real_data / "formats/test_subsecond.edf"
    onsets = sorted(event.onset for event in own_events(open_source(path)))
    assert onsets == pytest.approx(read_with_mne(path).annotations.onset, abs=1e-5)
