"""What every registered method must do."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import torch
from torch.overrides import TorchFunctionMode

from pipelines.learning.method import FitContext
from pipelines.learning.persistence import _leaves
from pipelines.models.model import Fit, Member
from pipelines.models.scoring import RestoredMembers, _score
from pipelines.protocol.rules import EVERYONE
from pipelines.spaces.documents import built_in_methods
from tests.methods.cohort import (
    SECONDS,
    assert_probabilities,
    cohort_of,
    fitted,
    read_by,
    reloaded,
    shortened,
    space_of,
)

MAIN = ["multiview_cnn", "multiview_conva", "multiview_ssda", "context_fusion", "multiview_tsk", "robust_sae"]


def _one_of_each(kind):
    """The first built-in file of each kind, with the main methods first."""
    by_kind = {}
    for name in (*MAIN, *(name for name in built_in_methods() if name != "auto")):
        by_kind.setdefault(kind(space_of(name)), name)
    return list(by_kind.values())


def _code_path(space):
    """A word or a switch picks other code, such as a view or a classifier. A number does not."""
    return space.target, *(value for value in space.reference().values() if isinstance(value, str | bool))


CLASSES, CODE_PATHS = _one_of_each(lambda space: space.target), _one_of_each(_code_path)
every_class, every_method = (pytest.mark.parametrize("name", names) for names in (CLASSES, CODE_PATHS))


@pytest.mark.parametrize(
    ("name", "channels", "rate"),
    [(name, *signal) for name in CODE_PATHS for signal in ((1, 173.61), (18, 256))]
    + [(name, *signal) for name in CLASSES for signal in ((1, 256), (18, 173.61))],
)
def test_a_fit_depends_on_its_seed_and_windows_alone_and_survives_saving(name, channels, rate):
    cohort = cohort_of(channels, rate)
    method = fitted(name, cohort)
    expected = method.predict(cohort.unseen)
    assert_probabilities(expected, len(cohort.unseen))

    torch.rand(1)
    again = reloaded(fitted(name, cohort, cohort.training_among_other_subjects()))
    np.testing.assert_array_equal(again.predict(cohort.unseen), expected)
    assert again.explain() == method.explain()
    assert all(len(row) == len(table.columns) for table in method.explain() for row in table.rows)


@every_class
def test_a_window_scores_the_same_in_any_company_and_thread(name):
    cohort = cohort_of(3, 256)
    method = fitted(name, cohort)
    expected = method.predict(cohort.unseen)
    choices = [np.array([0]), np.array([31, 7, 7, 16]), np.arange(1, 32, 2)]
    with ThreadPoolExecutor(3) as pool:
        for rows, values in zip(
            choices, pool.map(lambda rows: method.predict(cohort.unseen[rows]), choices), strict=True
        ):
            np.testing.assert_allclose(values, expected[rows], atol=1e-4)


@every_method
def test_a_flat_signal_gives_probabilities(name):
    cohort = cohort_of(2, 64, gain=0)
    assert_probabilities(fitted(name, cohort).predict(cohort.unseen), len(cohort.unseen))


@every_method
def test_a_flat_signal_gives_probabilities_against_its_baseline_too(name):
    cohort, space = cohort_of(2, 64, gain=0), space_of(name)
    method = space.build(shortened(space.reference()) | {"baseline": "subject"}, cohort.montage)
    method.fit(read_by(method, cohort.training), FitContext(0))
    assert_probabilities(method.predict(read_by(method, cohort.unseen)), len(cohort.unseen))


def draw(parameter, random):
    if parameter.range is None:
        return parameter.extremes()[random.integers(len(parameter.extremes()))]
    return type(parameter.range[0])(random.uniform(*parameter.range))


@every_method
def test_extremes_sensitivity_grids_and_random_draws_run(name):
    space, cohort, random = space_of(name), cohort_of(2, 256), np.random.default_rng(0)
    parameters = space.parameters
    # The n-th value of every parameter at once: each value runs, and so do the lowest and highest corners.
    trials = []
    for values in (
        {key: parameter.extremes() for key, parameter in parameters.items()},
        {key: parameter.sensitivity or (parameter.reference,) for key, parameter in parameters.items()},
    ):
        for place in range(max(map(len, values.values()))):
            trials.append({key: options[min(place, len(options) - 1)] for key, options in values.items()})
    trials += [{key: draw(parameter, random) for key, parameter in parameters.items()} for _ in range(2)]
    for params in trials:
        assert_probabilities(fitted(name, cohort, **shortened(params)).predict(cohort.unseen[:3]), 3)


@every_method
def test_the_space_for_prediction_runs(name):
    space, cohort = space_of(name, "prediction"), cohort_of(2, 256)
    params = shortened(space.reference())
    if params.get("frame_seconds", 1) > 1:
        params |= {"frame_seconds": 4, "window_seconds": 80}
    method = space.build(params, cohort.montage)
    method.fit(cohort.training, FitContext(0))
    assert_probabilities(method.predict(cohort.unseen), len(cohort.unseen))


class StrictMetaDevice(TorchFunctionMode):
    """Refuses to mix devices, as CUDA does, and makes up values for whatever is copied back."""

    backward_passes = copies = 0

    def __torch_function__(self, function, types, args=(), kwargs=None):
        given = [*args, *(kwargs or {}).values()]
        flat = [item for value in given for item in (value if isinstance(value, list | tuple) else [value])]
        devices = {item.device.type for item in flat if isinstance(item, torch.Tensor) and item.dim()}
        if function.__name__ != "_has_compatible_shallow_copy_type":
            assert len(devices) <= 1, f"{function.__name__} mixes devices"
        if function is torch.Tensor.backward:
            assert args[0].is_meta
            self.backward_passes += 1
        if function is torch.Tensor.cpu and args[0].is_meta:
            self.copies += 1
            return torch.rand(args[0].shape)
        result = function(*args, **(kwargs or {}))
        is_from_host = function in (torch.tensor, torch.as_tensor) or devices == {"cpu"}
        self.copies += is_from_host and getattr(result, "is_meta", False)
        return result


@every_method
def test_networks_train_and_predict_on_the_given_device(name):
    cohort = cohort_of(3, 256)
    one_step = {key: min(value, 1) for key, value in space_of(name).reference().items() if key.endswith("steps")}
    with StrictMetaDevice() as device:
        method = fitted(name, cohort, device="meta", **one_step)
        assert_probabilities(method.predict(cohort.unseen), len(cohort.unseen))
    assert (device.backward_passes > 0) == method.uses_gpu == bool(method.movable_networks())


@pytest.mark.parametrize("name", [*MAIN, "invariant_cnn", "dcca"])
def test_more_steps_make_no_more_copies_to_or_from_the_device(name):
    def copies(steps):
        lengths = {key: min(value, steps) for key, value in space_of(name).reference().items() if key.endswith("steps")}
        with StrictMetaDevice() as device:
            fitted(name, cohort_of(3, 256), device="meta", **lengths)
        return device.copies

    copies(1)  # the frames go there once
    assert copies(4) == copies(1) > 0


@every_class
def test_a_saved_model_scores_on_the_device_and_on_the_cpu_if_that_fails(name):
    cohort, space = cohort_of(3, 256), space_of(name)
    member = Member(
        space, shortened(space.reference()) | {"baseline": "none"}, [Fit.of(EVERYONE, fitted(name, cohort))]
    )
    restored, places = RestoredMembers([member], EVERYONE), {"first": 0, "last": SECONDS, "duration": 1, "label": 0}
    examples = pd.DataFrame({"second": range(SECONDS), **places})
    with StrictMetaDevice() as device:
        _score(restored, restored.on("meta"), examples, None, cohort.excerpts[:1])
    assert (device.copies > 0) == restored.methods[0].uses_gpu
    # By itself, the meta device fails when its output is read.
    scores = [_score(restored, restored.on(each), examples, None, cohort.excerpts[:1]) for each in ("meta", "cpu")]
    np.testing.assert_array_equal(*scores)


def test_the_device_check_catches_a_tensor_left_on_the_cpu():
    with StrictMetaDevice(), pytest.raises(AssertionError, match="mixes devices"):
        torch.ones(2, 2, device="meta") @ torch.ones(2, 2)


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs CUDA")
@pytest.mark.parametrize("name", [*MAIN, "dcca"])
def test_a_model_trained_on_cuda_predicts_the_same_on_a_cpu(name):
    cohort = cohort_of(3, 256)
    method = fitted(name, cohort, device="cuda")
    np.testing.assert_allclose(reloaded(method).predict(cohort.unseen), method.predict(cohort.unseen), atol=0.02)


@pytest.mark.parametrize("name", MAIN)
def test_another_seed_gives_another_model(name):
    cohort = cohort_of(3, 256)
    assert not np.array_equal(*(fitted(name, cohort, seed=seed).predict(cohort.unseen) for seed in (0, 1)))


@every_class
def test_fine_tuning_moves_a_saved_network_a_little_and_nothing_else_claims_to_do_it(name):
    cohort = cohort_of(3, 256)
    method = reloaded(fitted(name, cohort))
    assert method.uses_gpu or not method.fine_tunes
    if method.fine_tunes:
        before = dict(_leaves(reloaded(method).state()))
        method.fit(read_by(method, cohort.training), FitContext(1, fine_tuning=True))
        after = dict(_leaves(reloaded(method).state()))
        changed = [key for key in before if not np.array_equal(before[key], after[key])]
        assert changed
        assert not [key for key in changed if "standardize" in key or "projection" in key or "scaler" in key]
        largest = max((key for key in changed if key.endswith("weight")), key=lambda key: np.prod(before[key].shape))
        assert np.corrcoef(before[largest].flatten(), after[largest].flatten())[0, 1] > 0.8
