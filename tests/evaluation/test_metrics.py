import numpy as np
import pandas as pd
import pytest
from sklearn import metrics

from pipelines.metrics.curve import Curve, ranking_metrics
from pipelines.metrics.forewarning import warning_metrics
from pipelines.metrics.operating_point import OperatingPoint, OperatingPointPolicy, choose_operating_point
from pipelines.metrics.scores import score, threshold_metrics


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


def table_of(subjects):
    """From each subject's (labels, probabilities)."""
    tables = [
        pd.DataFrame({"subject": subject, "label": labels, "probability": scores})
        for subject, (labels, scores) in subjects.items()
    ]
    return pd.concat(tables, ignore_index=True).assign(weight=1.0, duration=1)


def test_means_over_subjects_equal_scikit_learns_and_leave_out_those_of_one_class():
    subjects = {f"p{seed}": draw(seed)[:2] for seed in range(4)}
    figures = ranking_metrics(table_of(subjects | {"healthy": ([0, 0], [0.1, 0.9])}))
    for name, function in (("auroc", metrics.roc_auc_score), ("auprc", metrics.average_precision_score)):
        assert figures[f"{name}_by_person"] == pytest.approx(np.mean([function(*each) for each in subjects.values()]))


def test_each_subjects_model_gets_a_threshold_of_its_own():
    table = table_of({"low": ([0, 0, 1], [0.1, 0.2, 0.3]), "high": ([0, 0, 1], [0.6, 0.7, 0.8]), "free": ([0], [0.1])})
    shared, own = (
        choose_operating_point(table, OperatingPointPolicy(per_subject=each), with_events=False)
        for each in (False, True)
    )
    assert [own.of(subject).threshold for subject in ("low", "high", "free")] == pytest.approx(
        [0.25, 0.75, shared.threshold]
    )
    assert score([(table, own)])[0]["accuracy"] == 1 > score([(table, shared)])[0]["accuracy"]
    assert OperatingPoint.from_json(own.to_json()) == own


def test_a_seizure_is_warned_of_by_any_of_its_clips():
    seizure = np.repeat([1, 2, 3, 4, 0], [6, 6, 6, 6, 76])
    table = pd.DataFrame({"subject": "a", "seizure": seizure, "label": (seizure > 0) * 1, "weight": 1.0})
    figures = warning_metrics(table.assign(called=np.isin(np.arange(100), [0, 1, 7, 13, 50])))
    assert (figures["seizures"], figures["seizures_warned"], figures["time_in_warning"]) == (4, 3, 0.05)
