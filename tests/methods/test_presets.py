import time

import numpy as np
import pytest

from pipelines.errors import InputError
from pipelines.learning.method import FitContext, Montage
from pipelines.learning.tables.rows import every
from pipelines.methods.multiview_tsk.networks import ViewNetwork
from pipelines.spaces.loading import load_space
from tests.methods.cohort import assert_probabilities, cohort_of, reloaded
from tests.methods.test_contract import MAIN


def paper(name, *settings, task="detection"):
    return load_space(name, task, settings=settings, preset="paper")


def fit(space, **context):
    cohort, context = cohort_of(2, 256), FitContext(0, **context)
    method = space.build(space.reference(), cohort.montage)
    method.fit(cohort.training, context)
    return method, context


@pytest.mark.parametrize("name", MAIN)
def test_each_papers_preset_builds_and_trains_a_few_steps(name):
    lengths = [f"{key}=2" for key in paper(name).parameters if key.endswith("steps")]
    method, context = fit(paper(name, *lengths, "batch_size=8"))
    unseen = cohort_of(2, 256).unseen[:4]
    assert_probabilities(method.predict(unseen), 4)
    np.testing.assert_array_equal(reloaded(method).predict(unseen), method.predict(unseen))
    assert 0 < max(curve[-1][0] for curve in context.curves.values()) <= 3


def test_tians_preset_has_the_published_sizes_and_lengths():
    space = paper("multiview_tsk")
    settings = space.build(space.reference(), Montage((), 256)).settings
    shapes = {"time": (1, 23, 256), "frequency": (1, 23, 27), "time_frequency": (4, 23, 14)}
    sizes = [sum(each.numel() for each in ViewNetwork(*view, settings).parameters()) for view in shapes.items()]
    assert sizes == [2_343_785, 1_196_684, 28_792_716]
    assert (settings.steps, settings.optimizer, settings.learning_rate, settings.batch_size) == (
        3000,
        "sgd",
        0.001,
        100,
    )
    _, context = fit(paper("multiview_tsk", "steps=6", "networks=compact"))
    assert [curve[-1][0] for curve in context.curves.values()] == [6, 4, 10]


def test_a_preset_searches_only_what_its_paper_did_and_an_ablation_keeps_its_change():
    assert [name for name, each in paper("context_fusion").parameters.items() if each.searched] == ["components"]
    assert paper("multiview_cnn", "dropout=0..0.5").parameters["dropout"].searched
    assert (paper("two_layer_cnn").reference()["depth"], paper("two_layer_cnn").reference()["epochs"]) == (2, 1700)
    assert paper("multiview_cnn", task="prediction").reference()["window_seconds"] == 600


@pytest.mark.parametrize("name", ["band_boost", "auto"])
def test_a_method_without_the_preset_is_refused(name):
    with pytest.raises(InputError, match=f"{name} has no --preset paper"):
        paper(name)


def test_epochs_count_passes_over_the_training_windows():
    _, context = fit(load_space("invariant_cnn", settings=["epochs=2.5", "batch_size=8", "hard_share=0"]))
    assert context.curves["network"][-1][0] == 2.5 * 48 / 8


def test_a_rehearsal_stops_early_and_counts_the_steps_that_it_skipped(monkeypatch):
    ticks = iter(np.arange(0, 1000, 0.5))
    monkeypatch.setattr(time, "perf_counter", lambda: next(ticks))
    _, context = fit(load_space("invariant_cnn", settings=["steps=1000", "hard_share=0"]), skipped_seconds=0)
    assert context.skipped_seconds == 0.5 * 997


def test_a_step_thins_one_class_or_both():
    windows = cohort_of(2, 256).training
    assert np.bincount(every(windows, 4).labels).tolist() == [6, 6]
    assert np.bincount(every(windows, 4, label=0).labels).tolist() == [6, 24]
