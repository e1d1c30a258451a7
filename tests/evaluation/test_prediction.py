import numpy as np
import pytest

from pipelines.datasets.load import load_dataset
from pipelines.datasets.options import DataOptions
from pipelines.features.bands import BandView
from pipelines.protocol.clips import PredictionTimes, prediction_segments
from pipelines.protocol.examples import training_windows
from pipelines.protocol.rules import Rules, make_protocol, sides
from pipelines.store.windows import Frames
from study.launch.study_data import make_study_data
from study.workspace import Workspace
from tests.evaluation.test_protocol import WindowMean
from tests.signals import dataset, recording

RULES = Rules(task="prediction", split="within-subject", background_minutes=10_000)


def stay(seizure_hours, hours, pause=7, **options):
    """Files of an hour with a short pause between them; a seizure starts 1000 s into each of `seizure_hours`."""
    return [
        recording(
            f"h{hour}", "a", 3600, [(1000, 1060)] * (hour in seizure_hours), start=hour * (3600 + pause), **options
        )
        for hour in range(hours)
    ]


def clips(recordings, label, times=RULES.times):
    return [each for each in prediction_segments(recordings, "within-subject", times) if each.clip.label == label]


def time_of(segment, pause=7):
    return int(segment.clip.recording[1:]) * (3600 + pause) + segment.clip.onset


def test_preictal_is_the_hour_that_ends_five_minutes_before_the_onset():
    before = clips(stay([6], 12, pause=0, with_signal=False), 1)
    assert [time_of(clip, 0) for clip in before] == [6 * 3600 + 1000 - 3900 + 600 * number for number in range(6)]
    assert len({clip.group for clip in before}) == 1


def test_interictal_is_at_least_four_hours_from_any_seizure():
    onset = 6 * 3607 + 1000
    far = [time_of(clip) for clip in clips(stay([6], 12, with_signal=False), 0)]
    assert len(far) == 13 + 10
    assert all(time + 600 <= onset - 14_400 or time >= onset + 60 + 14_400 for time in far)


def test_the_three_lengths_are_settings():
    times = PredictionTimes(preictal=1800, horizon=60, interictal_gap=3600, clip=300)
    recordings = stay([2], 4, pause=0, with_signal=False)
    assert [time_of(clip, 0) for clip in clips(recordings, 1, times)] == list(range(6340, 8140, 300))
    assert len(clips(recordings, 0, times)) == 15 + 8


def test_a_clip_joins_files_across_a_short_pause_but_not_a_long_one():
    recordings = stay([1], 2, rate=8)
    (joined,) = [clip for clip in clips(recordings, 1) if "+" in clip.recording.name]
    expected = np.concatenate(
        [recordings[0].signal.samples[:, -500 * 8 :], recordings[1].signal.samples[:, : 100 * 8]], axis=1
    )
    np.testing.assert_array_equal(joined.recording.signal.read(0, 4800), expected)
    assert not [clip for clip in clips(stay([1], 2, pause=600, with_signal=False), 1) if "+" in clip.recording.name]


def test_no_clip_holds_an_earlier_seizure():
    close = [recording("h0", "a", 7200, [(4000, 4100), (6000, 6050)], start=0, with_signal=False)]
    assert [clip.clip.onset for clip in clips(close, 1) if clip.clip.seizure == 2] == [4500, 5100]


def test_whole_hours_are_held_out_and_overlap_is_added_on_the_training_side_only():
    protocol = make_protocol(dataset(stay([6, 18, 30, 42, 54], 60, pause=0, with_signal=False)), RULES)
    (cohort,), (outer_split,) = protocol.populations, protocol.outer_splits
    assert {group.split()[1] for group in outer_split.test} == {"seizure", "hour"}
    for fold in range(len(outer_split.folds)):
        training, _ = sides(cohort.examples, outer_split, fold)
        windows = training_windows(WindowMean(600), Frames(None), training)
        assert len(windows) == 2 * len(training) - training["group"].nunique()
        positions = windows.positions(BandView(30), 600)
        groups = cohort.examples["group"].to_numpy()[positions // 20]
        assert (groups == groups[:, :1]).all()
        assert set(groups[:, 0]) == set(training["group"])
        assert set(positions[len(training) :, 0] % 20) == {10}


def test_a_missing_files_seizure_still_keeps_its_surroundings_from_being_interictal(tmp_path):
    recordings = stay([12, 14, 16, 18], 20, rate=2)
    recordings[1] = recording("h1", "a", 3600, [(1000, 1060)], rate=2, start=3607, with_signal=False)
    study_data = make_study_data(
        dataset(recordings), Rules(task="prediction", split="random-windows"), Workspace(tmp_path), None
    )
    examples = study_data.populations[0].examples
    assert set(examples.loc[examples["label"] == 0, "recording"]) <= {"h5", "h6", "h7", "h8"}
    assert "h1" not in set(examples["recording"])


@pytest.mark.parametrize("case", ["chb01", "chb05"])
def test_interictal_clips_of_chbmit_match_lius_table(real_data, tmp_path, case):
    options = DataOptions(data=real_data / "chbmit-annotations", subjects=(case,), task="prediction")
    far = clips(load_dataset(options, tmp_path).recordings, 0)
    assert sum(clip.clip.recording.startswith(case) for clip in far) == pytest.approx(84, abs=2)
