"""A user's torch module or scikit-learn estimator, and the manual's examples of them."""

import re
from pathlib import Path
from typing import get_args

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from pipelines.errors import InputError
from pipelines.learning.method import FitError
from pipelines.learning.tables.inputs import InputName
from pipelines.spaces.classes import module_name
from pipelines.spaces.documents import built_in_methods
from pipelines.spaces.loading import load_space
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

class Plain:
    pass
"""


def own(folder, target, parameters=""):
    (folder / "own.py").write_text(OWN_CLASSES)
    (folder / "own.yaml").write_text(f"class: {target}\nparameters: {{{parameters}}}\n")
    return str(folder / "own.yaml")


@pytest.mark.parametrize("name", sorted(path.name for path in ROOT.glob("examples/*.*")))
def test_the_manual_shows_the_examples_as_they_are(name):
    assert (ROOT / "examples" / name).read_text() in (ROOT / "docs" / "adding-a-method.md").read_text()


def test_the_manual_names_every_method_and_every_parameter_of_a_space():
    named = set(re.findall(r"`(\w+)`", (ROOT / "docs" / "methods.md").read_text()))
    assert {word for name in built_in_methods() for word in (name, *space_of(name).parameters)} - named == set()


@pytest.mark.parametrize(("path", "changes"), [(MODULE, {"steps": 60}), (ESTIMATOR, {}), (METHOD, {})])
def test_the_examples_learn_repeat_and_reload(path, changes):
    cohort = cohort_of(3, 256)
    expected = fitted(path, cohort, **changes).predict(cohort.unseen)
    assert roc_auc_score(cohort.unseen_labels, expected) > 0.9
    again = reloaded(fitted(path, cohort, cohort.training_among_other_people(), **changes))
    np.testing.assert_array_equal(again.predict(cohort.unseen), expected)


@pytest.mark.parametrize("view", get_args(InputName))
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
