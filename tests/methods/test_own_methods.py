"""A user's torch module or scikit-learn estimator, and the manual's examples of them."""

import re
from pathlib import Path
from typing import get_args

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from pipelines.errors import InputError
from pipelines.features.raw import RawView
from pipelines.features.view import MARGIN_SECONDS
from pipelines.learning.method import FitError
from pipelines.learning.tables.inputs import InputName
from pipelines.spaces.documents import built_in_methods
from pipelines.spaces.loading import load_space
from pipelines.spaces.space import module_name
from study import api
from tests.features.signals import excerpt, noise
from tests.methods.cohort import assert_probabilities, cohort_of, fitted, reloaded, space_of

ROOT = Path(__file__).parents[2]
MODULE, ESTIMATOR, METHOD = (
    str(ROOT / "examples" / f"{name}.yaml") for name in ("channel_pool", "logistic", "nearest_mean")
)
OWN_CLASSES = """
from sklearn.base import BaseEstimator, ClassifierMixin
from torch import nn

class Centroid(ClassifierMixin, BaseEstimator):
    def __init__(self, sharpness):
        self.sharpness = sharpness
    def fit(self, rows, labels):
        self.direction_ = rows[labels == 1].mean(axis=0) - rows[labels == 0].mean(axis=0)
        return self
    def decision_function(self, rows):
        return self.sharpness * rows @ self.direction_

class Flexible(nn.Module):
    def __init__(self, input_shape, **options):
        super().__init__()
        self.layer = nn.Linear(input_shape[-1], options["outputs"])
    def forward(self, windows):
        return self.layer(windows).mean(dim=(1, 2))

class Temporal(nn.Module):
    def __init__(self, n_chans, n_times, sfreq, n_outputs=7):
        super().__init__()
        self.given = (n_chans, n_times, sfreq, n_outputs)
        self.filters = nn.Conv1d(n_chans, n_outputs, 9)
    def forward(self, windows):
        return self.filters(windows).square().mean(dim=2).log()

class Plain:
    pass
"""


def own(folder, target, parameters=""):
    (folder / "own.py").write_text(OWN_CLASSES)
    (folder / "own.yaml").write_text(f"class: {target}\nparameters: {{{parameters}}}\n")
    return str(folder / "own.yaml")


@pytest.mark.parametrize(("name", "page"), [("study.toml", "running.md"), ("channel_pool.yaml", "adding-a-method.md")])
def test_the_manual_shows_the_examples_as_they_are(name, page):
    assert (ROOT / "examples" / name).read_text() in (ROOT / "docs" / page).read_text()


def test_the_manual_names_every_method_and_every_parameter_of_a_space():
    named = set(re.findall(r"`(\w+)`", (ROOT / "docs/reference/methods.md").read_text()))
    assert {word for name in built_in_methods() for word in (name, *space_of(name).parameters)} - named == set()


@pytest.mark.parametrize(("path", "changes"), [(MODULE, {"steps": 60}), (ESTIMATOR, {}), (METHOD, {})])
def test_the_examples_learn_repeat_and_reload(path, changes):
    cohort = cohort_of(3, 256)
    expected = fitted(path, cohort, **changes).predict(cohort.unseen)
    assert roc_auc_score(cohort.unseen_labels, expected) > 0.9
    again = reloaded(fitted(path, cohort, cohort.training_among_other_subjects(), **changes))
    np.testing.assert_array_equal(again.predict(cohort.unseen), expected)


@pytest.mark.parametrize("view", [name for name in get_args(InputName) if name != "raw"])
def test_a_module_can_take_every_view(view):
    cohort = cohort_of(1, 173.61)
    assert_probabilities(fitted(MODULE, cohort, view=view).predict(cohort.unseen), len(cohort.unseen))


def test_parameters_reach_the_constructor_and_others_keep_their_defaults():
    estimator = fitted(ESTIMATOR, cohort_of(3, 256), C=2.5).classifier.estimator
    assert (estimator.C, estimator.class_weight, estimator.solver) == (2.5, "balanced", "lbfgs")


def test_a_real_argument_is_searched_in_real_numbers():
    assert [type(end) for end in load_space(ESTIMATOR, settings=["C=1..100"]).parameters["C"].range] == [float, float]


@pytest.mark.parametrize(
    ("path", "setting", "message"),
    [
        (MODULE, "widht=3", "Did you mean 'width'"),
        (MODULE, "width=wide", "width cannot be 'wide'"),
        (ESTIMATOR, "max_itre=3", "Did you mean 'max_iter'"),
        (ESTIMATOR, "view=sftf", "view cannot be 'sftf'"),
    ],
)
def test_a_mistake_is_refused_before_any_work(path, setting, message):
    with pytest.raises(InputError, match=message):
        load_space(path, settings=[setting])


def test_a_value_that_the_estimator_refuses_fails_the_fit():
    with pytest.raises(FitError, match="'C' parameter"):
        fitted(ESTIMATOR, cohort_of(3, 256), C=-1)


def test_an_estimator_from_the_users_file_reloads(tmp_path):
    path, cohort = own(tmp_path, "own.py:Centroid", "sharpness: 0.1"), cohort_of(3, 256)
    method, space = fitted(path, cohort), space_of(path)
    again = reloaded(method, [module_name(space.target, space.source)])
    np.testing.assert_array_equal(again.predict(cohort.unseen), method.predict(cohort.unseen))


def test_a_random_estimator_takes_the_seed_of_the_fit(tmp_path):
    path, cohort = own(tmp_path, "sklearn.ensemble:ExtraTreesClassifier", "n_estimators: 3"), cohort_of(3, 256)
    seeds = [fitted(path, cohort, seed=seed).classifier.estimator.random_state for seed in (0, 0, 1)]
    assert seeds[0] == seeds[1] != seeds[2]


@pytest.mark.parametrize(
    ("target", "message"), [("own.py:Centroid", "sharpness: Field required"), ("own.py:Plain", "cannot be a method")]
)
def test_an_unusable_class_is_refused(tmp_path, target, message):
    with pytest.raises(InputError, match=message):
        load_space(own(tmp_path, target))


def test_a_module_must_return_one_or_two_logits(tmp_path):
    path, cohort = own(tmp_path, "own.py:Flexible", "outputs: 2, steps: 2"), cohort_of(3, 256)
    assert_probabilities(fitted(path, cohort).predict(cohort.unseen), len(cohort.unseen))
    with pytest.raises(FitError, match=r"returned \(64, 3\)"):
        fitted(path, cohort, outputs=3)


def test_a_real_reference_makes_a_range_of_whole_ends_real(tmp_path):
    space = load_space(own(tmp_path, "own.py:Centroid", "sharpness: {reference: 0.5, range: [0, 1]}"))
    assert [type(end) for end in space.parameters["sharpness"].range] == [float, float]


def test_choices_that_differ_only_in_type_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"cannot tell 1 from 1\.0"):
        load_space(own(tmp_path, "own.py:Centroid", "sharpness: {reference: 1, choices: [1, 1.0]}"))


def test_a_module_on_the_raw_view_gets_continuous_signal_and_its_sizes(tmp_path):
    cohort = cohort_of(3, 256)
    method = fitted(own(tmp_path, "own.py:Temporal", "view: raw, raw_rate: 100, window_seconds: 3"), cohort, steps=60)
    assert reloaded(method).classifier.network.module.given == (3, 300, 100, 2)
    assert roc_auc_score(cohort.unseen_labels, method.predict(cohort.unseen)) > 0.9


@pytest.mark.parametrize("rate", [64, 173.61, 500])
def test_the_raw_view_joins_seconds_into_the_signal_without_its_drift(rate):
    times = np.arange(noise(1, rate, 4).shape[1]) / rate - MARGIN_SECONDS
    samples = (50 * np.sin(2 * np.pi * 2.3 * times) + 300 + 10 * times)[None].astype(np.float32)
    joined = RawView(rate=100).compute(excerpt(samples, rate)).ravel()
    # A second starts on a whole sample, up to half of one from its true time.
    error = 0.5 + 50 * np.pi * 2.3 / rate * (rate % 1 > 0) * 2
    np.testing.assert_allclose(joined, 50 * np.sin(2 * np.pi * 2.3 * np.arange(400) / 100), atol=error)


def test_a_module_that_cannot_take_its_input_is_refused_before_any_work(tmp_path, cohort):
    path = own(tmp_path, "own.py:Temporal", "n_chans: 4, n_times: 512, sfreq: 128, n_outputs: 2")
    with pytest.raises(InputError, match=r"Temporal fails on a batch shaped \(2, 1, 4, \d+\).*conv1d.*`view: raw`"):
        api.launch(path, 1, data=cohort, workspace=tmp_path / "workspace")
    assert not (tmp_path / "workspace/stores").exists()


@pytest.mark.filterwarnings("ignore")  # braindecode's own, of what torch and MNE have deprecated
@pytest.mark.parametrize("name", ["eegnet", "shallow_convnet"])
def test_braindecodes_models_learn_and_reload_at_every_corner(name):
    pytest.importorskip("braindecode")
    path, cohort = str(ROOT / "examples" / f"{name}.yaml"), cohort_of(3, 256)
    method = fitted(path, cohort, steps=60, window_seconds=2)
    assert roc_auc_score(cohort.unseen_labels, method.predict(cohort.unseen)) > 0.9
    np.testing.assert_allclose(reloaded(method).predict(cohort.unseen), method.predict(cohort.unseen), atol=1e-6)
    for params in space_of(path).corners():
        assert_probabilities(fitted(path, cohort, **params | {"steps": 1}).predict(cohort.unseen[:3]), 3)
