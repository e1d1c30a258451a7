import itertools
import re

import numpy as np
import pytest
import torch
from scipy.special import xlogy
from sklearn.linear_model import Ridge

from pipelines.features.shifted import ShiftedView
from pipelines.features.waveform import WaveformView
from pipelines.methods.multiview_tsk.fuzzy import Antecedents, FuzzySystem, sweeps
from pipelines.methods.multiview_tsk.networks import CompactSpectralConvolutions, ViewNetwork
from pipelines.methods.multiview_tsk.oversampling import smote, without_sliding
from tests.methods.cohort import assert_probabilities, cohort_of, fitted, reloaded, settings_of, space_of

GRID = space_of("single_view_grid").parameters


def three_views(seed, rows=120):
    """Views that say much, a little and nothing about the label."""
    random = np.random.default_rng(seed)
    labels = random.integers(2, size=rows)
    return [(random.normal(size=(rows, 4)) + gap * labels[:, None]).astype(np.float32) for gap in (3, 1, 0)], labels


@pytest.mark.parametrize(("columns", "features"), [(1, 27), (4, 14)])
def test_the_banded_product_is_a_strided_convolution_with_tanh(columns, features):
    layers, rows = CompactSpectralConvolutions((columns, 3, features), 5), torch.randn(2, columns, 3, features)
    for bias in (layers.first.bias, layers.second.bias):
        torch.nn.init.normal_(bias)
    spectra = torch.nn.functional.pad(rows, (0, features % 2)).transpose(1, 2).flatten(0, 1)
    maps = torch.conv1d(spectra, layers.first.weight.view(5, columns, 4), layers.first.bias, stride=2).tanh()
    torch.testing.assert_close(layers(rows), layers.second(maps.transpose(1, 2).flatten(1)).tanh().view(2, -1))


@pytest.mark.parametrize(
    ("view", "shape", "count"),
    [
        ("time", (1, 23, 256), 2_343_785),
        ("frequency", (1, 23, 27), 1_196_684),
        ("time_frequency", (4, 23, 14), 28_792_716),
    ],
)
def test_the_published_networks_have_the_published_sizes(view, shape, count):
    with torch.device("meta"):
        network = ViewNetwork(view, shape, settings_of("multiview_tsk", networks="published"))
        assert network.features(torch.empty(2, *shape)).shape == (2, 100)
    assert sum(parameter.numel() for parameter in network.parameters()) == count


def test_the_published_networks_fit_other_montages_and_windows():
    cohort = cohort_of(1, 173.61)
    changes = {"networks": "published", "window_seconds": 2, "steps": 1, "batch_size": 2, "max_rows": 8}
    assert_probabilities(fitted("multiview_tsk", cohort, **changes).predict(cohort.unseen[:2]), 2)


@pytest.mark.parametrize("seed", range(8))
def test_the_objective_never_rises(seed):
    tables, labels = three_views(seed)
    lambda1, lambda2, lambda3 = 2.0 ** np.random.default_rng(seed).integers(-6, 7, size=3)
    designs, targets = [Antecedents.fit(table, 3).design(table) for table in tables], np.eye(2)[labels]

    def objective(weights, consequents):
        outputs = [design @ consequent for design, consequent in zip(designs, consequents, strict=True)]
        return (
            weights @ [np.sum((output - targets) ** 2) for output in outputs]
            + lambda1 * sum(np.sum(consequent**2) for consequent in consequents)
            + lambda2 / 2 * sum(np.sum((one - other) ** 2) for one, other in itertools.combinations(outputs, 2))
            + len(labels) / lambda3 * xlogy(weights, weights).sum()
        )

    values = [objective(*step) for step in sweeps(designs, targets, lambda1, lambda2, lambda3)]
    assert (np.diff(values) < 1e-8).all()
    assert values[-1] < values[0]


def test_a_more_informative_view_gets_more_weight():
    system = FuzzySystem.fit(*three_views(0), settings_of("multiview_tsk"))
    assert system.weights[0] > 0.4 > system.weights[1] > system.weights[2]
    assert system.weights.sum() == pytest.approx(1)


def test_one_view_is_ridge_regression_on_the_fired_rules():
    (table, *_), labels = three_views(1)
    system = FuzzySystem.fit([table], labels, settings_of("multiview_tsk", lambda1=0.5))
    (rules,) = system.antecedents
    points = (table - table.min(axis=0)) / np.ptp(table, axis=0)
    firing = np.exp(-((points[:, None] - rules.centres) ** 2 / rules.widths).sum(axis=2))
    firing /= firing.sum(axis=1, keepdims=True)
    design = np.hstack([firing[:, [rule]] * np.column_stack([points, np.ones(120)]) for rule in range(3)])
    ridge = Ridge(0.5, fit_intercept=False).fit(design, np.eye(2)[labels])
    np.testing.assert_allclose(system.consequents[0], ridge.coef_.T, atol=1e-5)
    np.testing.assert_array_equal(system.predict([table]) > 0.5, ridge.predict(design).argmax(axis=1))


def test_smote_evens_the_classes_with_rows_between_the_same_rare_pair_in_every_view():
    labels = np.repeat([0, 1], [30, 6])
    first = (np.arange(36, dtype=np.float32) ** 2).reshape(-1, 1, 1, 1)
    (grown, doubled), grown_labels = smote([first, 2 * first], labels, seed=0)
    assert np.bincount(grown_labels).tolist() == [30, 30]
    assert ((grown[36:] > 30**2) & (grown[36:] < 35**2)).all()
    assert len(np.unique(grown)) == 60
    np.testing.assert_allclose(doubled, 2 * grown)


def test_a_sliding_copy_is_the_window_half_a_second_later():
    cohort, view = cohort_of(3, 256), WaveformView(samples=256)
    whole, later = cohort.frames[view].astype(float), cohort.frames[ShiftedView(view=view, seconds=0.5)]
    # Each frame is less its own mean, so only the steps from sample to sample can agree.
    np.testing.assert_allclose(np.diff(later[3, :, :128]), np.diff(whole[3, :, 128:]), atol=0.3)
    np.testing.assert_allclose(np.diff(later[3, :, 128:]), np.diff(whole[4, :, :128]), atol=0.3)


def test_without_sliding_the_rare_windows_do_not_overlap():
    windows = without_sliding(cohort_of(3, 256).training, 4)
    assert windows.centres[windows.labels == 1].tolist() == [8, 12, 40, 44, 72, 76]
    assert (windows.labels == 0).sum() == 24


@pytest.mark.parametrize("classifier", GRID["classifier"].choices)
@pytest.mark.parametrize("reducer", GRID["reducer"].choices)
def test_every_cell_of_the_grid_fits_and_reloads(reducer, classifier):
    cohort = cohort_of(3, 256)
    for view in GRID["views"].choices:
        method = fitted("single_view_grid", cohort, views=view, reducer=reducer, classifier=classifier)
        assert_probabilities(method.predict(cohort.unseen), len(cohort.unseen))
    np.testing.assert_array_equal(reloaded(method).predict(cohort.unseen), method.predict(cohort.unseen))


def test_rules_and_view_weights_are_readable():
    weights, rules = fitted("multiview_tsk", cohort_of(3, 256)).explain()
    assert [row[0] for row in weights.rows] == ["time", "frequency", "time-frequency"]
    assert len(rules.rows) == 9
    for _, _, condition, conclusion, _, _ in rules.rows:
        assert re.fullmatch(r"(x\d+ is (very )?(low|medium|high)( and )?){3}", condition)
        assert re.fullmatch(r"-?\d\.\d\d( [-+] \d\.\d\d x\d+){3} \+ 97 smaller terms", conclusion)
