"""A search under a limit on size or time, on made-up trials."""

import numpy as np
import optuna
import pandas as pd
import pytest
from optuna.storages import InMemoryStorage

from pipelines.errors import StudyError
from pipelines.models.cost import Cost, fit_counts, total_cost
from pipelines.spaces.parameter import Parameter
from pipelines.spaces.space import Space
from study.search.journal import FoldReport, best_trial
from study.search.search_queue import SearchPolicy, SearchQueue
from study.search.selection import select_models

SPACE = Space(
    name="s",
    target="pipelines.methods.band_boost:BandBoost",
    parameters={
        "size": Parameter(reference=9.0, range=(0.1, 10.0)),
        "time": Parameter(reference=9.0, range=(0.1, 10.0)),
    },
)
LABELS = np.arange(400) % 2


def predictions(configuration):
    """The larger and slower, the better."""
    signal = sum(configuration.params.values()) / 10 * LABELS + np.random.default_rng(0).normal(size=400)
    return pd.DataFrame({"subject": "a", "label": LABELS, "weight": 1.0, "probability": 1 / (1 + np.exp(-signal))})


def searched(limit, sampler="default", seed=0, trials=30):
    queue = SearchQueue(InMemoryStorage(), "s", "auroc", 3, SPACE, seed, SearchPolicy(sampler, False, False, limit))
    queue.target = trials
    while queue.remaining:
        number, configuration = queue.ask()
        size, time = configuration.params.values()
        for fold in queue.fold_order(number):
            score = {"auroc": (size + time) / 20}
            report = FoldReport(
                fold, score, score, 1, 1, "", "", megabytes=size * (1 + fold / 10), scoring_seconds=time
            )
            if not queue.report(number, report):
                break
    return queue.finished


@pytest.mark.parametrize("sampler", ["default", "tpe", "random"])
@pytest.mark.parametrize("limit", [Cost(3, None), Cost(None, 2), Cost(8, 6), Cost(25, 40)])
def test_no_chosen_model_is_beyond_the_limit(sampler, limit):
    trials = searched(limit, sampler)
    models = select_models(trials, predictions, "auroc", limit)
    assert models["reference"].trials[0].state == "complete"
    for role in ("best", "ensemble"):
        costs = [each.cost for each in models[role].trials]
        counts = fit_counts(models[role].weights, costs, 3, limit)
        assert total_cost(cost for cost, count in zip(costs, counts, strict=True) for _ in range(min(count, 3))).within(
            limit
        )
    assert all(each.state == "pruned" for each in trials if each.beyond_limit and each.number and len(each.folds) < 3)
    assert all(each.beyond_limit != each.cost.within(limit) for each in trials)


def test_the_sampler_learns_where_the_limit_lies():
    """It allows 1 in 150 of the space, whose best score is (0.5 / 1.2 + 2) / 20."""
    for seed in range(3):
        assert best_trial(searched(Cost(0.5, 2), seed=seed)).score > 0.08


def test_a_limit_that_nothing_meets_is_named_with_what_was_needed():
    with pytest.raises(StudyError, match=r"within the limit of 0.01 MB. The least that any needed is \d"):
        select_models(searched(Cost(0.01), trials=5), predictions, "auroc", Cost(0.01))


def test_a_grid_of_optunas_ends_the_search_when_it_is_used_up():
    grid = optuna.samplers.GridSampler({"size": [1.0, 2.0], "time": [3.0]})
    assert sorted(each.configuration.params["size"] for each in searched(Cost(), grid)) == [1, 2, 9]
