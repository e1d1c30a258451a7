"""Every interval that is printed as 95% holds the true value at least 90 times in 100, from two subjects up."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.metrics import average_precision_score, roc_auc_score

from pipelines.metrics import intervals
from pipelines.metrics.curve import ranking_metrics
from pipelines.metrics.intervals import ranking_intervals, rate_interval, resampled_ranking
from study.analysis.paired import difference_interval

# How well a model separates one subject's classes, in deviations.
SEPARATIONS = {
    "ordinary": lambda random: random.normal(1.5, 0.7),
    "a few hard people": lambda random: random.normal(0.2 if random.random() < 0.15 else 3.5, 0.3),
    "chance": lambda random: random.normal(0, 0.5),
}
SUBJECTS = (2, 3, 5, 15)


def cohort(kind, subjects, random):
    """Subjects differ in their length, their share of seizure, and the level of their outputs."""
    columns = []
    for subject in range(subjects):
        positive, negative = 5 + random.poisson(np.array([15, 60]) * random.lognormal(0, 0.5, 2))
        labels = np.repeat([1, 0], [positive, negative])
        scores = random.normal(labels * SEPARATIONS[kind](random) + random.normal(0, 0.5))
        columns.append(np.array([np.full(len(labels), subject), labels, scores]))
    subject, label, probability = np.hstack(columns)
    return pd.DataFrame({"subject": subject, "label": label.astype(int), "probability": probability, "weight": 1.0})


@cache
def truth(kind):
    return ranking_metrics(cohort(kind, 3000, np.random.default_rng(0)))


def ranking_coverage(kind, subjects, runs):
    random = np.random.default_rng(subjects)
    found = [ranking_intervals(cohort(kind, subjects, random)) for _ in range(runs)]
    return {
        name: np.mean([each[name][0] <= value <= each[name][1] for each in found])
        for name, value in truth(kind).items()
    }


@pytest.mark.parametrize("kind", SEPARATIONS)
@pytest.mark.parametrize("subjects", SUBJECTS)
@pytest.mark.slow
def test_intervals_of_auroc_and_auprc_hold_their_level(kind, subjects, monkeypatch):
    monkeypatch.setattr(intervals, "RESAMPLES", 300)
    assert min(ranking_coverage(kind, subjects, 100).values()) >= 0.9


def test_they_narrow_with_more_subjects_and_one_subject_has_none():
    random = np.random.default_rng(0)
    few, many = (np.ptp(ranking_intervals(cohort("ordinary", subjects, random))["auroc"]) for subjects in (3, 100))
    assert many < 0.08 < 0.2 < few
    assert set(ranking_intervals(cohort("ordinary", 1, random)).values()) == {None}


def test_a_resample_equals_scikit_learn_with_each_subject_weighted():
    table = cohort("ordinary", 6, np.random.default_rng(0)).round(1)
    weights = np.random.default_rng(0).dirichlet(np.ones(6))[table["subject"].astype(int)]
    for name, function in (("auroc", roc_auc_score), ("auprc", average_precision_score)):
        expected = function(table["label"], table["probability"], sample_weight=weights)
        assert resampled_ranking(table)[name][0] == pytest.approx(expected)


DIFFERENCES = {
    "normal": stats.norm(0.02, 0.05),
    "heavy tails": stats.t(3, 0.02, 0.02),
    "a few gain much": stats.expon(-0.02, 0.05),
}


def difference_coverage(kind, subjects, runs):
    found = map(difference_interval, DIFFERENCES[kind].rvs((runs, subjects), random_state=subjects))
    return np.mean([low <= DIFFERENCES[kind].mean() <= high for low, high in found])


@pytest.mark.parametrize("kind", DIFFERENCES)
@pytest.mark.parametrize("subjects", SUBJECTS)
def test_intervals_of_paired_differences_hold_their_level(kind, subjects):
    assert difference_coverage(kind, subjects, 600) >= 0.9


def test_symmetric_differences_get_students_interval_and_equal_ones_none():
    values = [-0.1, 0, 0.1, 0.2, 0.3]
    assert difference_interval(values) == pytest.approx(stats.ttest_1samp(values, 0).confidence_interval())
    assert difference_interval([0, 0, 0]) is None


@pytest.mark.parametrize("values", [[0.3, -0.05], [0.9, 0.1, 0.15], [-0.9, -0.1, -0.15]])
def test_no_interval_reaches_beyond_the_differences_that_scores_can_have(values):
    low, high = difference_interval(values)
    assert -1 <= low < np.mean(values) < high <= 1
    assert 1 in (-low, high)


def rate_coverage(mean, spread, subjects, runs):
    random, covered = np.random.default_rng(subjects), []
    for _ in range(runs):
        days, rates = random.uniform(0.05, 1, subjects), mean * random.lognormal(-(spread**2) / 2, spread, subjects)
        low, high = rate_interval(random.poisson(rates * days), days)
        covered.append(low <= mean <= high)
    return np.mean(covered)


@pytest.mark.parametrize(("mean", "spread"), [(1, 0), (1, 1), (50, 0), (50, 1), (50, 1.3)])
@pytest.mark.parametrize("subjects", SUBJECTS)
def test_intervals_of_false_alarm_rates_hold_their_level(mean, spread, subjects):
    assert rate_coverage(mean, spread, subjects, 400) >= 0.9


@pytest.mark.parametrize("count", [0, 7])
def test_one_subjects_rate_has_poissons_exact_interval(count):
    days = 1.1 / 24
    expected = [stats.chi2.ppf(0.025, 2 * count) if count else 0, stats.chi2.ppf(0.975, 2 * count + 2)]
    assert rate_interval([count], [days]) == pytest.approx(np.array(expected) / 2 / days)
