from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from sklearn.neighbors import KNeighborsClassifier

from pipelines.datasets.load import load_dataset
from pipelines.datasets.options import DataOptions
from pipelines.errors import InputError
from pipelines.metrics.curve import ranking_metrics
from pipelines.metrics.forewarning import chance_p_value, with_clock_baseline
from pipelines.protocol.rules import Rules, make_protocol, sides
from tests.evaluation.timelines import predictions, stays
from tests.signals import dataset, recording

RULES = Rules(task="prediction", split="within-subject", background_minutes=10_000)
SHUFFLED = replace(RULES, split="within-subject-shuffled")


@cache
def simulated(seed, rules=RULES, subjects=4):
    return make_protocol(data := stays(seed, subjects), rules), data


def mean_auroc(tables, metric="auroc_by_person"):
    return np.mean([ranking_metrics(table)[metric] for table in tables])


def share_significant(tables):
    return np.mean([chance_p_value([table]) < 0.05 for table in tables])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("nested", [False, True])
def test_nothing_within_the_gap_of_a_test_set_or_a_fold_is_trained_on(seed, nested):
    protocol, _ = simulated(seed, replace(RULES, nested=nested))
    for split in protocol.outer_splits:
        for cohort in protocol.populations:
            examples = cohort.examples
            training, test = (examples[examples["group"].isin(groups)] for groups in (split.development, split.test))
            if len(test):
                assert training["time"].max() < test["time"].min() or test["time"].max() < training["time"].min()
            for trained, scored in [(training, test), *(sides(examples, split, n) for n in range(len(split.folds)))]:
                if len(scored):
                    assert trained["label"].nunique() == scored["label"].nunique() == 2
                    assert abs(trained["time"].to_numpy()[:, None] - scored["time"].to_numpy()).min() >= 4 * 3600 + 600
    tested = [group for split in protocol.outer_splits for group in split.test]
    assert len(tested) == len(set(tested))
    assert (len(protocol.outer_splits) > 1) == nested


@pytest.mark.parametrize("model", ["clock", "linear", "neighbours"])
@pytest.mark.slow
def test_a_model_of_the_clock_or_of_a_drift_tests_at_chance(model):
    tables = [predictions(*simulated(seed % 10), model, seed) for seed in range(40)]
    assert mean_auroc(tables) == pytest.approx(0.5, abs=0.1)
    assert mean_auroc(tables, "auroc") == pytest.approx(0.5, abs=0.1)
    assert share_significant(tables) <= 0.1


def test_a_drift_is_at_chance_in_the_folds_too():
    tables = [predictions(*simulated(seed), "neighbours", seed, validation=True) for seed in range(10)]
    assert mean_auroc(tables) == pytest.approx(0.5, abs=0.1)


def test_the_p_value_holds_its_level_for_one_subject():
    tables = [predictions(*simulated(seed % 10), "linear", seed) for seed in range(30)]
    assert share_significant([rows for table in tables for _, rows in table.groupby("subject")]) <= 0.08


def test_a_planted_rhythm_is_found():
    tables = [predictions(*simulated(seed), "linear", seed, planted=4) for seed in range(10)]
    assert mean_auroc(tables) > 0.9
    assert share_significant(tables) >= 0.9


def test_shuffled_hours_leak_and_are_marked_so_as_are_those_of_the_first_rules():
    protocol, data = simulated(0, SHUFFLED)
    assert mean_auroc([predictions(protocol, data, "clock", 0)]) > 0.75
    first = make_protocol(data, replace(RULES, version=1))
    assert first.outer_splits == protocol.outer_splits
    assert (SHUFFLED.leaky, first.rules.leaky, RULES.leaky) == (True, True, False)


@pytest.mark.slow
def test_on_chbmits_own_timeline_the_clock_and_a_drift_test_at_chance(real_data, tmp_path):
    data = load_dataset(DataOptions(data=real_data / "chbmit-annotations", task="prediction"), tmp_path)
    protocol = make_protocol(data, RULES)
    assert len(protocol.populations) == 9
    clock = predictions(protocol, data, "clock", 0)
    assert (ranking_metrics(clock)["auroc_by_person"], chance_p_value([clock])) == (0.5, 1)
    tables = [predictions(protocol, data, "neighbours", seed) for seed in range(20)]
    assert mean_auroc(tables) == pytest.approx(0.5, abs=0.1)
    assert share_significant(tables) <= 0.1


@pytest.mark.slow
def test_in_detection_a_drift_tests_at_chance():
    rules = Rules(split="within-subject")
    assert mean_auroc([predictions(*simulated(n % 5, rules), "linear", n) for n in range(20)]) == pytest.approx(
        0.5, abs=0.1
    )


def test_detection_does_without_a_gap_that_it_cannot_keep_and_says_for_whom():
    close = recording("r", "p", 900, [(100, 130), (400, 430), (700, 730)], start=0.0, with_signal=False)
    protocol = make_protocol(dataset([close]), Rules(split="within-subject"))
    assert (protocol.outer_splits[0].test, protocol.without_gap) == (("p seizure 3",), ("p",))


def test_someone_whose_seizures_all_follow_their_interictal_hours_cannot_take_part():
    hours = [
        recording(f"r{n}", "p", 3600, [(3000, 3060)] * (n in (20, 23, 26, 29)), start=3600.0 * n, with_signal=False)
        for n in range(30)
    ]
    with pytest.raises(InputError, match=r"p: no cut in time .* within-subject-shuffled also runs, but is leaky"):
        make_protocol(dataset(hours), RULES)


def test_the_clock_baseline_equals_scikit_learns_nearest_neighbours():
    random = np.random.default_rng(0)
    training, scored = (pd.DataFrame({"time": random.random(n), "label": random.integers(2, size=n)}) for n in (40, 99))
    expected = KNeighborsClassifier(5).fit(training[["time"]], training["label"]).predict_proba(scored[["time"]])
    np.testing.assert_allclose(with_clock_baseline(training, scored)["clock"], expected[:, 1])


def test_clips_without_times_are_tested_by_swapping_whole_hours():
    hours = np.repeat(np.arange(8), 6)
    table = pd.DataFrame({"subject": "a", "hour": hours, "label": (hours < 2) * 1, "time": np.nan, "weight": 1.0})
    assert chance_p_value([table.assign(probability=-hours)]) == pytest.approx(1 / 28, abs=0.015)


def test_random_windows_with_a_model_a_subject_put_each_subject_on_every_side():
    data = dataset(recording(f"r{n}", f"p{n}", 900, [(100, 200)], with_signal=False) for n in range(2))
    protocol = make_protocol(data, Rules(split="within-subject-windows"))
    assert [cohort.name for cohort in protocol.populations] == ["p0", "p1"]
    for cohort in protocol.populations:
        assert cohort.examples["group"].isin(protocol.outer_splits[0].test).mean() == pytest.approx(0.2, abs=0.05)
    assert protocol.rules.leaky
