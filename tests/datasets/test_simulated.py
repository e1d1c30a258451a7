from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from pipelines.datasets.scratch import publish
from pipelines.datasets.simulated import Cohort, PredictionCohort, write_cohort, write_prediction_cohort
from tests.datasets.layouts import load, samples_of

TINY = Cohort(people=6, recordings=1, seconds=120, channels=4, sampling_rate=128)
SHORT = PredictionCohort(people=1, seizures=2, interictal_hours=2, channels=2, sampling_rate=32)


def test_a_cohort_is_read_like_any_other_and_called_simulated(tmp_path):
    dataset = load(write_cohort(tmp_path, TINY))
    summary = dataset.summary()
    assert (summary["name"], summary["simulated"], summary["subjects"], summary["seizures"]) == (
        "simulated",
        True,
        6,
        6,
    )
    assert 0.05 < summary["seizure_seconds"] / summary["seconds"] < 0.08
    assert len({recording.seizures[0].start for recording in dataset.recordings}) > 3
    assert dataset.warnings == ()
    assert load(tmp_path / "sim02/sim02_01.edf").simulated


def test_the_seed_decides_the_signal_and_seizures_change_only_their_own_seconds(tmp_path):
    def first(name, **changes):
        return load(write_cohort(tmp_path / name, replace(TINY, people=1, **changes))).recordings[0]

    recording = first("a")
    assert np.array_equal(samples_of(recording), samples_of(first("again")))
    assert not np.array_equal(samples_of(recording), samples_of(first("seed", seed=1)))
    changed = (samples_of(recording) != samples_of(first("silent", seizure_strength=0))).any(axis=0)
    assert np.flatnonzero(changed.reshape(120, -1).any(axis=1)).tolist() == list(
        range(*map(int, recording.seizures[0]))
    )


def test_prediction_hours_are_far_apart_and_the_same_in_both_layouts(tmp_path):
    hours = load(write_prediction_cohort(tmp_path / "a", SHORT), task="prediction").recordings
    clips = load(write_prediction_cohort(tmp_path / "b", SHORT, "kaggle"), task="prediction")
    assert sorted(hour.seizures[0].start if hour.seizures else 0 for hour in hours) == [0, 0, 3900, 3900]
    assert (np.diff([hour.start for hour in hours]) > 4 * 3600 + 3960).all()
    assert (clips.name, clips.simulated, len(clips.recordings)) == ("kaggle", True, 24)
    preictal = np.hstack([samples_of(clip) for clip in clips.recordings if clip.clip.state == "preictal"])
    assert np.allclose(
        preictal, np.hstack([hour.signal.read(0, 3600 * 32) for hour in hours if hour.seizures]), atol=0.6
    )


def test_the_planted_change_lies_before_seizures_only(tmp_path):
    planted = load(write_prediction_cohort(tmp_path / "a", SHORT)).recordings
    plain = load(write_prediction_cohort(tmp_path / "b", replace(SHORT, preictal_strength=0))).recordings
    differs = [
        not np.array_equal(samples_of(one), samples_of(other)) for one, other in zip(planted, plain, strict=True)
    ]
    assert differs == [bool(hour.seizures) for hour in planted]


def test_a_folder_is_published_whole_and_once(tmp_path):
    def fail(draft):
        (draft / "half").touch()
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        publish(tmp_path / "cohort", fail)
    assert not (tmp_path / "cohort").exists()
    (tmp_path / ".cohort.partial").mkdir()  # as kill -9 leaves it
    (tmp_path / ".cohort.partial/half").touch()
    drafts = []
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: publish(tmp_path / "cohort", drafts.append), range(4)))
    assert (len(drafts), list((tmp_path / "cohort").iterdir())) == (1, [])
