import numpy as np
import pytest
from scipy import linalg, stats

from study.analysis.paired import (
    fewest_for_significance,
    holm,
    mean_interval,
    repeated_measures_p_value,
    signed_rank_p_value,
)


def test_interval_equals_that_of_scipys_paired_t_test():
    first, second = np.random.default_rng(0).random(size=(2, 7))
    assert mean_interval(first - second) == pytest.approx(stats.ttest_rel(first, second).confidence_interval())
    assert mean_interval([0.1]) is None


def test_signed_rank_test_equals_counting_every_pattern_of_signs():
    differences = np.random.default_rng(1).normal(0.6, 1, 9)
    ranks = stats.rankdata(abs(differences))
    sums = ((np.arange(2**9)[:, None] >> np.arange(9)) & 1) @ ranks
    expected = np.mean(abs(sums - ranks.sum() / 2) >= abs(ranks[differences > 0].sum() - ranks.sum() / 2))
    assert signed_rank_p_value([*differences, 0, 1e-15]) == pytest.approx(expected)
    assert signed_rank_p_value([0, 0, 0]) == 1


def test_holm_steps_down_and_never_reverses_the_order():
    assert holm([0.04, 0.01, 0.03, 0.005]) == pytest.approx([0.06, 0.03, 0.06, 0.02])
    assert holm([0.6, 0.7]) == [1, 1]


@pytest.mark.parametrize("tests", [1, 3, 10])
def test_the_fewest_subjects_for_significance_suffice_and_one_less_does_not(tests):
    subjects = fewest_for_significance(tests)
    enough, too_few = (tests * stats.wilcoxon(np.arange(1, size + 1)).pvalue for size in (subjects, subjects - 1))
    assert enough < 0.05 <= too_few


@pytest.mark.parametrize("folds", [2, 3, 8])
def test_two_values_give_the_paired_t_test(folds):
    scores = np.random.default_rng(2).normal(size=(2, folds))
    assert repeated_measures_p_value(scores) == pytest.approx(stats.ttest_rel(*scores).pvalue)


def test_several_values_give_the_textbook_test_on_orthonormal_contrasts():
    values, folds = 4, 9
    scores = np.random.default_rng(3).normal(size=(values, folds)) * [[0.2], [1], [1], [4]] + [[0], [0], [1], [2]]
    contrasts = linalg.helmert(values) @ scores
    eigenvalues = linalg.eigvalsh(np.cov(contrasts))
    statistic = folds * np.sum(contrasts.mean(axis=1) ** 2) / eigenvalues.sum()
    box = eigenvalues.sum() ** 2 / ((values - 1) * np.sum(eigenvalues**2))
    epsilon = (folds * (values - 1) * box - 2) / ((values - 1) * (folds - 1 - (values - 1) * box))
    assert epsilon < 1
    expected = stats.f.sf(statistic, epsilon * (values - 1), epsilon * (values - 1) * (folds - 1))
    assert repeated_measures_p_value(scores) == pytest.approx(expected)


@pytest.mark.parametrize("slope", [0, 3], ids=["seeds alone", "folds disagree on the direction"])
def test_a_dummy_is_called_noise_about_95_times_in_100(slope):
    random = np.random.default_rng(4)
    scores = random.normal(size=(2000, 5, 5)) + 5 * random.normal(size=(2000, 1, 5))
    scores += np.linspace(-slope, slope, 5)[:, None] * random.normal(size=(2000, 1, 5))
    assert 0.91 < np.mean([repeated_measures_p_value(table) >= 0.05 for table in scores]) < 0.975


def test_identical_scores_are_noise_and_a_single_fold_cannot_be_judged():
    scores = np.tile([0.1, 0.7, 0.3], (3, 1))
    assert repeated_measures_p_value(scores) == 1
    assert repeated_measures_p_value(scores + np.array([[0], [0.1], [0.2]])) == 0
    assert repeated_measures_p_value(scores[:, :1]) is None
