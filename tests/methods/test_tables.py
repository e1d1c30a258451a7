"""The parts that the table methods and baselines share."""

import tracemalloc

import numpy as np
import pytest
import scipy.linalg
import torch
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.preprocessing import scale
from sklearn.svm import SVC

from pipelines.features.stft import StftView
from pipelines.learning.method import FitContext, FitError
from pipelines.learning.tables.reducers import best_ratios, discriminant, principal_components
from pipelines.learning.tables.rows import pooled, training_sample
from pipelines.learning.tables.settings import SampleSettings, SvmSettings
from pipelines.learning.tables.svm import MOST_ROWS, Svm
from pipelines.methods.dcca import canonical_projection, whitened_covariance
from pipelines.store.windows import Windows
from tests.methods.cohort import cohort_of, fitted

LABELS = np.repeat([0, 1], [150, 50])
RANDOM = np.random.default_rng(0)
TABLE = ((RANDOM.normal(size=(200, 6)) + LABELS[:, None]) @ RANDOM.normal(size=(6, 6))).astype(np.float32)


def repeated(windows, count):
    return windows[np.arange(count) % len(windows)]


@pytest.mark.parametrize(("seconds", "columns"), [(1, 4), (3, 4), (5, 3), (30, 7), (2, 1), (1, 9)])
def test_pooling_averages_equal_shares_of_a_window(seconds, columns):
    windows, kept = repeated(cohort_of(3, 256).training, 600), min(columns, 4 * seconds)
    steps = windows.take(StftView(), seconds).reshape(600, 4 * seconds, 3, 32)
    expected = np.repeat(steps, kept, axis=1).reshape(600, kept, 4 * seconds, 3, 32).mean(axis=2)
    np.testing.assert_allclose(pooled(windows, StftView(), seconds, columns), expected, atol=1e-5)


@pytest.mark.parametrize(
    ("counts", "row_values", "expected"),
    [
        ((900, 100), 1, [50, 50]),
        ((990, 10), 1, [90, 10]),
        ((30, 20), 1, [30, 20]),
        ((90, 90), 5_000_000, [10, 10]),
    ],
)
def test_a_training_sample_favours_the_rare_class_within_its_caps(counts, row_values, expected):
    labels = np.repeat([0, 1], counts)
    centres = np.arange(len(labels))
    settings, context = SampleSettings(window_seconds=1, max_rows=100), FitContext(0)
    sample = training_sample(Windows(None, centres, centres, centres + 1, labels), settings, row_values, context)
    assert list(context.caps) == ["max_rows" if row_values == 1 else "table_megabytes"] * (len(sample) < len(labels))
    assert all(f"{len(sample)} of its {len(labels):,} training windows" in text for text in context.caps.values())
    assert np.bincount(sample.labels).tolist() == expected
    assert (np.diff(sample.centres) > 0).all()


def test_one_class_cannot_be_fitted():
    cohort = cohort_of(3, 256)
    with pytest.raises(FitError, match="one class"):
        fitted("psvm", cohort, cohort.training[cohort.training.labels == 0])


@pytest.mark.parametrize("name", ["multiview_conva", "context_fusion", "multiview_tsk", "robust_sae", "stft_psvm"])
def test_100_000_training_windows_are_never_all_in_memory(name):
    cohort = cohort_of(18, 256)
    cap = {} if name == "multiview_conva" else {"max_rows": 200}
    fitted(name, cohort, **cap)
    windows = repeated(cohort.training, 100_000)
    tracemalloc.start()
    try:
        fitted(name, cohort, windows, **cap)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 50e6


def test_principal_components_equal_scikit_learns():
    scores = principal_components(TABLE, 3, seed=0)(TABLE)
    np.testing.assert_allclose(np.abs(scores), np.abs(PCA(3).fit_transform(scale(TABLE.astype(float)))), atol=1e-3)


def test_the_discriminant_is_scikit_learns_direction():
    expected = LinearDiscriminantAnalysis().fit(TABLE, LABELS).decision_function(TABLE)
    assert np.corrcoef(discriminant(TABLE, LABELS, seed=0)(TABLE)[:, 0], expected)[0, 1] > 0.99


def test_the_ratio_that_separates_the_classes_is_selected():
    logarithms = np.random.default_rng(1).normal(size=(200, 5)).astype(np.float32)
    logarithms[:, 3] = logarithms[:, 1] + 0.2 * LABELS
    assert best_ratios(logarithms, LABELS, 1).matrix[:, 0].tolist() == [0, 1, 0, -1, 0]


def test_the_svm_equals_libsvms_own_rbf_kernel():
    svm = Svm(SvmSettings(window_seconds=1, svm_c=3, svm_gamma=0.5))
    svm.fit(TABLE, LABELS, FitContext(0))
    expected = SVC(C=3, gamma=0.5 / TABLE.var(axis=0).sum(), class_weight="balanced").fit(TABLE, LABELS)
    np.testing.assert_allclose(svm.operating_point(TABLE + 0.3), expected.decision_function(TABLE + 0.3), atol=5e-3)


def test_an_svm_refuses_more_rows_than_it_can_finish():
    with pytest.raises(FitError, match="Lower max_rows"):
        Svm(SvmSettings(window_seconds=1)).fit(np.zeros((MOST_ROWS + 1, 1), np.float32), LABELS, FitContext(0))


def test_canonical_correlations_are_the_cosines_of_the_principal_angles():
    first, second = np.hsplit(TABLE - TABLE.mean(axis=0), 2)
    expected = np.cos(scipy.linalg.subspace_angles(first, second))[::-1]
    covariance, _ = whitened_covariance(torch.from_numpy(first), torch.from_numpy(second))
    np.testing.assert_allclose(torch.linalg.svdvals(covariance), expected, atol=1e-3)
    correlations = np.corrcoef(canonical_projection(TABLE)(TABLE).T)
    np.testing.assert_allclose(correlations[:3, 3:], np.diag(expected), atol=1e-3)
