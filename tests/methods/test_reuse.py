"""A fit that takes stages from another one gives exactly what it would have given alone."""

import os

import numpy as np
import pytest

from pipelines.learning.method import FitContext
from study.execution.stage_cache import StageCache
from tests.methods.cohort import cohort_of, shortened, space_of

REUSING = ("context_fusion", "multiview_tsk", "robust_sae")


def fit(name, changes, stages):
    space, cohort, context = space_of(name), cohort_of(4, 256), FitContext(0, stages=stages)
    method = space.build(shortened(space.reference()) | changes, cohort.montage)
    method.fit(cohort.training, context)
    return method.predict(cohort.unseen), context.curves


def one_change_at_a_time(name):
    space = space_of(name)
    reference = shortened(space.reference())
    for key, parameter in space.parameters.items():
        if key not in space.method_type.view_parameters:
            for value in (*parameter.extremes(), *parameter.sensitivity):
                if (change := shortened({key: value})) != {key: reference[key]}:
                    yield change
                    break


@pytest.mark.parametrize("name", REUSING)
def test_reuse_changes_no_prediction_and_no_curve(name, tmp_path):
    stages = StageCache(tmp_path, "fold", keeps_tables=True)
    for changes in ({}, *one_change_at_a_time(name), {}):
        (alone, own_curves), (reusing, curves) = fit(name, changes, None), fit(name, changes, stages)
        np.testing.assert_array_equal(reusing, alone, err_msg=str(changes))
        assert curves == own_curves


@pytest.mark.parametrize(
    ("name", "later", "earlier"),
    [
        ("context_fusion", {"svm_c": 7.0}, {"learning_rate": 0.02}),
        ("multiview_tsk", {"rules": 2, "lambda1": 0.3}, {"learning_rate": 0.02}),
        ("robust_sae", {"steps": 3}, {"learning_rate": 0.02}),
    ],
)
def test_only_a_change_to_an_early_stage_fits_it_again(name, later, earlier, tmp_path):
    stages = StageCache(tmp_path, "fold", keeps_tables=False)
    fit(name, {}, stages)
    first = set(tmp_path.iterdir())
    fit(name, later, stages)
    assert set(tmp_path.iterdir()) == first
    fit(name, earlier, stages)
    assert len(list(tmp_path.iterdir())) == 2 * len(first) > 0


def test_a_full_cache_drops_the_stage_that_was_used_longest_ago(tmp_path):
    stages = StageCache(tmp_path, "fold", keeps_tables=False, most_bytes=2500)
    for age, key in enumerate("ab"):
        stages.save(key, bytes(1000))
        os.utime(tmp_path / f"fold-{key}", (age, age))
    stages.load("a")
    stages.save("c", bytes(1000))
    stages.save("too large", bytes(3000))
    assert [key for key in ("a", "b", "c", "too large") if stages.load(key)] == ["a", "c"]


def test_a_damaged_stage_is_fitted_again(tmp_path):
    stages = StageCache(tmp_path, "fold", keeps_tables=False)
    stages.save("a", bytes(1000))
    os.truncate(tmp_path / "fold-a", 500)
    assert stages.load("a") is None
