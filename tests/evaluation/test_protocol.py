from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import average_precision_score, roc_auc_score

from pipelines.datasets.load import load_dataset
from pipelines.datasets.options import DataOptions
from pipelines.datasets.recording import Interval
from pipelines.errors import InputError
from pipelines.features.view import View
from pipelines.learning.method import Settings
from pipelines.metrics.curve import curve_of
from pipelines.models.scoring import RestoredMembers, score_segments
from pipelines.protocol.examples import probabilities, sampled_weights, training_windows
from pipelines.protocol.rules import Rules, make_protocol, sides
from pipelines.protocol.segments import detection_segments
from pipelines.store.compute import Compute
from pipelines.store.spans import compute_frames
from pipelines.store.windows import Frames
from tests.signals import dataset, recording


@dataclass(frozen=True)
class MeanView(View):
    name = "mean"

    def compute(self, excerpt):
        return excerpt.frames().mean(axis=(1, 2))


class WindowMean:
    reads_baseline = causal = False

    def __init__(self, seconds):
        self.settings = Settings(window_seconds=seconds)

    def predict(self, windows):
        return 1 / (1 + np.exp(-windows.take(MeanView(), self.settings.window_seconds).mean(axis=1)))


class Alone(RestoredMembers):
    def __init__(self, method):
        self.by_member, self.methods, self._by_device = [[method]], [method], {}


def frames_of(cohort):
    return Frames(lambda view: compute_frames(view, [span.read() for span in cohort.spans]))


def subjects(seed, with_signal=False):
    random = np.random.default_rng(seed)
    return dataset(
        recording(
            f"p{subject}_{number}",
            f"p{subject}",
            400,
            [(40, 70), (250, 300)][: 2 - number % 3],
            with_signal=with_signal,
        )
        for subject in range(random.integers(5, 20))
        for number in range(random.integers(2, 5))
    )


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("nested", [False, True])
def test_nobody_is_on_both_sides(seed, nested):
    data = subjects(seed)
    protocol = make_protocol(data, Rules(seed=seed, nested=nested))
    (cohort,) = protocol.populations
    for outer_split in protocol.outer_splits:
        assert sorted(outer_split.development + outer_split.test) == sorted(data.subjects)
        for fold in range(len(outer_split.folds)):
            training, scored = (set(side["subject"]) for side in sides(cohort.examples, outer_split, fold))
            assert training
            assert scored
            assert not training & scored
            assert not (training | scored) & set(outer_split.test)
    tested = sorted(subject for outer_split in protocol.outer_splits for subject in outer_split.test)
    assert tested == sorted(data.subjects) if nested else len(tested) == round(len(data.subjects) / 5)


def test_chb21_is_chb01(real_data, tmp_path):
    protocol = make_protocol(load_dataset(DataOptions(data=real_data / "chbmit-excerpts"), tmp_path), Rules())
    examples = protocol.populations[0].examples
    assert set(examples.loc[examples["recording"].str.startswith("chb21"), "group"]) == {"chb01"}
    assert (len(examples), examples["label"].sum(), examples["group"].nunique()) == (8441, 5027, 15)


def test_within_a_subject_whole_seizures_are_held_out_and_no_window_touches_both_sides():
    protocol = make_protocol(subjects(0), Rules(split="within-subject"))
    (outer_split,) = protocol.outer_splits
    for cohort in protocol.populations:
        examples = cohort.examples
        assert set(examples["subject"]) == {cohort.name}
        assert set(examples[examples["label"] == 1].groupby("group").size()) == {30, 50}
        assert set(examples["group"]) & set(outer_split.test)
        owner = examples.set_index("second")["group"]
        for group, rows in examples.groupby("group"):
            assert set(
                owner[np.unique(training_windows(WindowMean(60), Frames(None), rows).positions(MeanView(), 60))]
            ) == {group}


@pytest.mark.parametrize(("pause", "groups"), [(8, 3), (3600, 4)])
def test_a_seizure_that_runs_over_two_files_stays_on_one_side(pause, groups):
    first = recording("a", "p", 400, [(40, 70), (380, 400)], start=0.0)
    second = recording("b", "p", 400, [(0, 25), (200, 230)], start=400.0 + pause)
    (cohort,) = make_protocol(dataset([first, second]), Rules(split="within-subject")).populations
    seizures = cohort.examples.query("label == 1").set_index(["recording", "onset"])["group"]
    assert seizures.nunique() == groups
    assert (seizures["a", 399] == seizures["b", 0]) == (groups == 3)


def test_subjects_with_too_few_seizures_are_listed_with_the_reason():
    few = recording("few_0", "few", 400, [(40, 70)], with_signal=False)
    protocol = make_protocol(dataset([*subjects(0).recordings, few]), Rules(split="within-subject"))
    assert protocol.left_out == {"few": "too few seizures: 1, where 3 are needed"}


def test_every_window_length_is_scored_on_the_same_seconds():
    recordings = [recording(f"r{n}", f"p{n % 4}", seconds, [(1, 2)]) for n, seconds in enumerate([3, 7, 25.6, 130] * 2)]
    (cohort,) = make_protocol(dataset(recordings), Rules()).populations
    assert cohort.examples.groupby("recording").size().tolist() == [3, 7, 25, 130] * 2
    for seconds in (1, 4, 30, 60):
        values = probabilities(WindowMean(seconds), frames_of(cohort), cohort.examples)
        assert values.shape == (330,)
        assert np.isfinite(values).all()


def test_gaps_are_neither_scored_nor_bridged():
    gapped = [recording(f"r{n}", f"p{n}", 100, [(5, 15)], gaps=(Interval(30.5, 60.2),)) for n in range(4)]
    examples = make_protocol(dataset(gapped), Rules()).populations[0].examples
    first = examples[examples["recording"] == "r0"]
    assert first["onset"].tolist() == [*range(30), *range(61, 100)]
    assert set(first["last"] - first["first"]) == {30, 39}


@pytest.mark.parametrize("rate", [64, 173.61])
@pytest.mark.parametrize("seconds", [1, 20, 60])
def test_sampled_blocks_and_streamed_pieces_give_the_probabilities_of_the_whole(rate, seconds):
    data = dataset(recording(f"r{n}", f"p{n}", 1810 + n, [(700, 730)], rate=rate) for n in range(3))
    method = WindowMean(seconds)
    tables = []
    for minutes in (1000, 6):
        (cohort,) = make_protocol(data, Rules(background_minutes=minutes)).populations
        tables.append(cohort.examples.assign(value=probabilities(method, frames_of(cohort), cohort.examples)))
    whole, sampled = (table.set_index(["recording", "onset"])["value"] for table in tables)
    streamed, (values,) = score_segments(Alone(method), cohort.segments, Compute(2))
    assert len(sampled) < len(whole) / 2
    np.testing.assert_allclose(sampled, whole[sampled.index], atol=1e-6)
    np.testing.assert_allclose(values, whole, atol=1e-6)
    assert streamed["run"].nunique() == 3


@pytest.mark.parametrize("seed", range(5))
def test_the_sample_does_not_keep_step_with_a_cycle_in_the_recordings(seed):
    hours = [recording(f"r{hour}", "p", 3600, [], with_signal=False) for hour in range(60)]
    weights = np.array(sampled_weights(detection_segments(hours, "subject"), 60 * 120, seed))
    assert (np.count_nonzero(weights), weights.sum()) == (60 * 120, pytest.approx(60 * 3600))
    assert weights[:, :1800].sum() / weights.sum() == pytest.approx(0.5, abs=0.2)


def test_a_files_last_second_is_never_a_block_of_its_own():
    segments = detection_segments([recording("r", "p", 241, [], with_signal=False)], "subject")
    assert {np.count_nonzero(sampled_weights(segments, 60, seed)[0]) for seed in range(20)} == {120, 121}


def test_weighted_metrics_on_sampled_background_estimate_those_on_all_of_it():
    data = dataset(
        recording(f"p{subject}_{hour}", f"p{subject}", 3600, [(1000, 1080)] * (hour == 2), with_signal=False)
        for subject in range(10)
        for hour in range(8)
    )
    whole, sampled = (
        make_protocol(data, Rules(background_minutes=each)).populations[0].examples for each in (10_000, 30)
    )
    whole["probability"] = np.random.default_rng(0).normal(2.5 * whole["label"], 1)
    sampled = sampled.merge(whole[["recording", "onset", "probability"]])
    assert len(sampled) < len(whole) / 10
    assert sampled["label"].sum() == whole["label"].sum()
    assert sampled["weight"].sum() == pytest.approx(len(whole))
    estimate = curve_of(sampled).ranking_metrics()
    assert estimate["auroc"] == pytest.approx(roc_auc_score(whole["label"], whole["probability"]), abs=0.005)
    assert estimate["auprc"] == pytest.approx(average_precision_score(whole["label"], whole["probability"]), abs=0.05)


def test_random_windows_put_everyone_on_every_side_and_stream_the_same_test_seconds():
    protocol = make_protocol(subjects(1, with_signal=True), Rules(split="random-windows"))
    (cohort,), (outer_split,) = protocol.populations, protocol.outer_splits
    test = cohort.examples[cohort.examples["group"].isin(outer_split.test)].reset_index()
    assert len(test) / len(cohort.examples) == pytest.approx(0.2, abs=0.02)
    assert set(test["subject"]) == set(sides(cohort.examples, outer_split, 0)[0]["subject"])
    streamed, _ = score_segments(Alone(WindowMean(3)), cohort.segments, Compute(1), None, set(outer_split.test))
    pd.testing.assert_frame_equal(streamed[["recording", "onset", "label"]], test[["recording", "onset", "label"]])


@pytest.mark.parametrize(
    ("count", "rules", "message"),
    [
        (2, Rules(), "Too few subjects with seizures: there are 2"),
        (5, Rules(test_subjects=("p9",)), "Unknown subject in --test-subjects 'p9'"),
        (5, Rules(test_subjects=("p1",), nested=True), "--nested"),
        (5, Rules(split="within-subject"), "p0, p1, p2, p3, p4: too few seizures"),
        (5, Rules(task="prediction", split="within-subject"), "start times"),
    ],
)
def test_impossible_protocols_are_refused(count, rules, message):
    with pytest.raises(InputError, match=message):
        make_protocol(dataset(recording(f"r{n}", f"p{n}", 50, [(5, 15)]) for n in range(count)), rules)


@pytest.mark.parametrize(
    ("with_seizures", "test", "cause"), [(2, (), "there are 2"), (4, ("p4",), "the test needs one and has 0")]
)
def test_a_test_side_without_a_seizure_is_refused(with_seizures, test, cause):
    data = dataset(recording(f"r{n}", f"p{n}", 50, [(5, 15)] * (n < with_seizures)) for n in range(5))
    with pytest.raises(InputError, match=cause):
        make_protocol(data, Rules(test_subjects=test))
