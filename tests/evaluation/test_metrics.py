import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn import metrics

from pipelines.evaluation.forewarning import warning_metrics
from pipelines.evaluation.intervals import ranking_intervals, resampled_ranking
from pipelines.evaluation.metrics import Curve, threshold_metrics


def draw(seed, size=300):
    random = np.random.default_rng(seed)
    labels = (random.random(size) < random.uniform(0.1, 0.7)).astype(int)
    scores = np.round(1 / (1 + np.exp(-random.normal(labels, 1))), random.integers(1, 4))  # with ties
    return labels, scores, random.uniform(0.5, 9, size)


@pytest.mark.parametrize("seed", range(10))
def test_weighted_metrics_equal_scikit_learns(seed):
    labels, scores, weights = draw(seed)
    called = scores >= 0.6
    ours = Curve.of(labels, scores, weights).ranking_metrics() | threshold_metrics(labels, called, weights)
    assert ours == pytest.approx(
        {
            "auroc": metrics.roc_auc_score(labels, scores, sample_weight=weights),
            "auprc": metrics.average_precision_score(labels, scores, sample_weight=weights),
            "f1": metrics.f1_score(labels, called, sample_weight=weights),
            "accuracy": metrics.accuracy_score(labels, called, sample_weight=weights),
            "sensitivity": metrics.recall_score(labels, called, sample_weight=weights),
            "specificity": metrics.recall_score(labels, called, sample_weight=weights, pos_label=0),
            "precision": metrics.precision_score(labels, called, sample_weight=weights),
        }
    )


@pytest.mark.parametrize("seed", range(3))
def test_the_threshold_has_the_highest_matthews_correlation(seed):
    labels, scores, weights = draw(seed, 60)

    def correlation(threshold):
        return metrics.matthews_corrcoef(labels, scores >= threshold, sample_weight=weights)

    chosen = Curve.of(labels, scores, weights).best_threshold()
    assert correlation(chosen) == pytest.approx(max(map(correlation, np.unique(scores)[1:])))


def test_undefined_figures_are_none():
    assert Curve.of([0, 0], [0.1, 0.9], [1, 1]).ranking_metrics() == {"auroc": None, "auprc": None}
    figures = threshold_metrics([0, 0], [False, False], [1, 1])
    assert figures == {"f1": None, "accuracy": 1, "sensitivity": None, "specificity": 1, "precision": None}


def test_intervals_equal_a_plain_bootstrap_of_people():
    random = np.random.default_rng(0)
    people = []
    for person in range(8):
        labels = random.integers(0, 2, 100)
        scores = random.normal(labels * random.uniform(0, 3), 1)
        people.append(pd.DataFrame({"subject": f"p{person}", "label": labels, "probability": scores, "weight": 1.0}))
    plain = []
    for _ in range(400):
        sample = pd.concat([people[index] for index in random.integers(0, 8, 8)])
        plain.append(metrics.roc_auc_score(sample["label"], sample["probability"]))
    table = pd.concat(people)
    assert ranking_intervals(table)["auroc"] == pytest.approx(np.percentile(plain, [2.5, 97.5]), abs=0.025)
    assert resampled_ranking(table)["auroc"].mean() == pytest.approx(np.mean(plain), abs=0.01)
    assert ranking_intervals(people[0]) == {"auroc": None, "auprc": None}


def test_the_chance_predictor_is_binomial_for_equal_seizures():
    seizure = np.repeat([1, 2, 3, 4, 0], [6, 6, 6, 6, 76])
    called = np.isin(np.arange(100), [0, 1, 7, 13, 50])
    table = pd.DataFrame(
        {"subject": "a", "seizure": seizure, "label": (seizure > 0) * 1, "called": called, "weight": 1.0}
    )
    expected = stats.binom.sf(2, 4, 1 - (1 - 2 / 78) ** 6)
    assert warning_metrics(table) == pytest.approx(
        {"seizures": 4, "seizures_warned": 3, "time_in_warning": 0.05, "chance_p_value": expected}
    )


def test_a_perfect_predictor_beats_chance_and_random_ones_seldom_do():
    seizure = np.repeat(np.arange(16) * (np.arange(16) % 2), 6)
    table = pd.DataFrame({"subject": "a", "seizure": seizure, "label": (seizure > 0) * 1, "weight": 1.0})
    assert warning_metrics(table.assign(called=seizure > 0))["chance_p_value"] < 1e-4
    random = np.random.default_rng(0)
    guesses = [np.repeat(random.random(96 // length) < 0.1, length) for length in (1, 6) for _ in range(100)]
    assert np.mean([warning_metrics(table.assign(called=guess))["chance_p_value"] < 0.05 for guess in guesses]) <= 0.07
