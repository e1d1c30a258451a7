"""The arithmetic behind the published figures. Nothing here is timed."""

import numpy as np
import pytest
from sklearn.metrics import average_precision_score, roc_auc_score
from threadpoolctl import threadpool_limits

from benchmarks.in_memory import protocol_of
from benchmarks.papers.balanced import balanced_sides
from benchmarks.replay.search import TableSplit, replay
from benchmarks.replay.tables import Table, record
from benchmarks.samplers import Task, search
from benchmarks.time_to_quality import summary
from pipelines.datasets.options import DataOptions
from pipelines.evaluation.protocol import Rules
from pipelines.spaces.loading import load_space
from study.search.search_queue import SearchPolicy


def run(seconds_to_target):
    figures = {"wall_seconds": 100, "validation": 0.9, "test_auroc": 0.8, "seconds_run": 400}
    return figures | {"seconds_to_target": seconds_to_target}


def test_a_score_that_is_never_reached_counts_against_this_product():
    times = [(300, 60, 30), (200, None, 100), (100, 50, None)]
    result = summary([dict(zip(("stock", "expert", "study"), map(run, each), strict=True)) for each in times])
    assert (result["speedups_vs_stock_by_seed"], result["speedup_vs_stock"]) == ([10, 2, 0], 2)
    assert result["speedups_vs_expert_by_seed"] == [2, 4, 0]
    assert result["study"]["seconds_to_target"] == {"median": 100, "min": 30, "max": None}


def test_yuans_protocol_has_the_papers_counts(real_data, tmp_path):
    (cohort,) = protocol_of(real_data / "bonn", Rules(), tmp_path).cohorts
    training, test = balanced_sides(cohort.examples, 0)
    # The paper cuts 10,500 fragments from five sets, so 2,100 are seizure.
    assert (len(training), len(test), training["label"].sum() + test["label"].sum()) == (3360, 840, 2100)
    assert test["label"].mean() == pytest.approx(0.5, abs=0.05)
    assert training.index.intersection(test.index).empty


def test_a_replay_tests_what_it_chose_on_the_fold_that_it_never_searched(cohort, tmp_path):
    space = load_space("invariant_cnn", settings=["steps=5"])
    record(tmp_path / "tiny", DataOptions(data=cohort), [space], 6)
    table = Table.read(tmp_path / "tiny/invariant_cnn")
    tested = table.examples["fold"].eq(2).to_numpy()
    scores = [roc_auc_score(table.examples["label"][tested], each[tested]) for each in table.probabilities]
    validation = [
        average_precision_score(table.examples["label"][~tested], each[~tested]) for each in table.probabilities
    ]
    first, last = replay(TableSplit(table, 2), space, SearchPolicy(racing=False), 0, (1, 6))
    assert (first.reference, first.best, first.recommended) == pytest.approx([scores[0]] * 3)
    assert first.seconds == pytest.approx(table.seconds[0].sum())
    assert last.best == pytest.approx(scores[np.argmax(validation)])


def test_the_default_sampler_has_less_regret_than_random_search(real_data):
    with threadpool_limits(1):
        task = Task(real_data / "lcbench/adult.csv")
        default, random = (
            np.mean([search(task, name, seed, [30])[0] for seed in range(4)]) for name in ("default", "random")
        )
    assert default < random / 2
