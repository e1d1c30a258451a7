"""The arithmetic behind the published figures. Nothing here is timed."""

import pytest

from benchmarks.in_memory import protocol_of
from benchmarks.papers.balanced import balanced_sides
from benchmarks.time_to_quality import summary
from pipelines.evaluation.protocol import Rules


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
