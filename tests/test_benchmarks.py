"""The arithmetic behind the published figures. Nothing here is timed."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from optuna.storages import InMemoryStorage
from scipy import stats
from sklearn.metrics import average_precision_score, roc_auc_score
from threadpoolctl import threadpool_limits

from benchmarks.equal_time import leads
from benchmarks.papers.page import write_table
from benchmarks.papers.studies import nested_row
from benchmarks.replay.contestants import NO_MODEL, Overhead, replayed_scores
from benchmarks.replay.search import TableSplit, replay
from benchmarks.replay.tables import RecordedFits, record
from benchmarks.rival_trials import CONTESTANTS, RivalTrial, open_study
from benchmarks.samplers import Task, search
from pipelines.datasets.options import DataOptions
from pipelines.spaces.loading import load_space
from study.analysis.markup import Table, span
from study.analysis.paired import difference_interval
from study.search.search_queue import SearchPolicy


def test_a_lead_is_paired_by_test_set_after_seeds_are_averaged():
    scores = {"study": [0.6, 0.8, 0.9, 0.9], "gp": [0.6, 0.6, 0.7, 0.7]}
    rows = [
        {"minutes": 1, "contestant": name, "test_set": place // 2, "auroc": score}
        for name, own in scores.items()
        for place, score in enumerate(own)
    ]
    ends = stats.t.interval(0.95, 1, 0.15, stats.sem([0.1, 0.2]))
    assert leads(pd.DataFrame(rows)).loc[1].tolist() == [pytest.approx(0.65), 0.8, f"+0.150 ({span(ends, '+')})"]


@pytest.fixture(scope="module")
def recorded(made_once, cohort):
    space = load_space("invariant_cnn", settings=["steps=5"])
    folder = made_once("tables", lambda folder: record(folder / "tiny", DataOptions(data=cohort), [space], 6))
    return space, RecordedFits.read(folder / "tiny/invariant_cnn")


@pytest.mark.parametrize("name", CONTESTANTS)
def test_a_replayed_contestant_is_charged_each_fit_once_and_its_overheads(recorded, name):
    space, table = recorded
    table = replace(table, seconds=np.ones_like(table.seconds))
    early, score = replayed_scores(name, TableSplit(table, 2), space, 0, 1, Overhead(10, 0.5, 3), [16.9, 17])
    tested = table.examples["fold"].eq(2).to_numpy()
    assert early == NO_MODEL
    assert any(
        score == pytest.approx(roc_auc_score(table.examples["label"][tested], each[tested]))
        for each in table.probabilities
    )


def test_the_gp_rival_prunes_on_subjects_and_its_estimate_never_wins():
    study = open_study("gp", InMemoryStorage(), 0)
    table = pd.DataFrame({"subject": np.repeat([0, 1, 2], 4), "label": [0, 0, 1, 1] * 3, "weight": 1.0})
    folds_run = []
    for place, probability in enumerate([table["label"], 1 - table["label"]]):
        trial = RivalTrial(study, study.ask(), 5, place)
        folds_run.append(
            next(count for count in range(1, 6) if not trial.report(table.assign(probability=probability)))
        )
    assert folds_run == [5, 2]
    assert (trial.score, [each.value for each in study.trials]) == (None, [1, 0.5])


def nested_result(reference, ensemble):
    def entry(aurocs):
        by_subject = {name: {"auroc": auroc} for name, auroc in aurocs.items()}
        mean = np.nanmean(np.array(list(aurocs.values()), float))
        return {"test": {"auroc": mean - 0.1, "auroc_by_person": mean}, "by_person": by_subject}

    models = {"reference": entry(reference), "best": entry(reference), "ensemble": entry(ensemble)}
    return models | {"recommended": {"model": "ensemble"}}


def test_the_mean_gain_of_several_methods_pairs_their_subjects():
    results = [
        nested_result({"a": 0.6, "b": 0.8, "c": 0.7, "d": None}, {"c": 0.9, "b": 0.8, "a": 0.7, "d": None}),
        nested_result({"b": 0.6, "a": 0.8, "c": 0.7, "d": None}, {"a": 0.9, "b": 0.8, "c": 1.0, "d": None}),
    ]
    row = nested_row("Mean", results)
    assert row[:-1] == ["Mean", "0.600", "0.600", "0.750", "0.700", "0.700", "0.850"]
    assert row[-1] == f"+0.150 ({span(difference_interval(np.array([0.1, 0.1, 0.25])), '+')})"


def test_a_table_replaces_its_own_place_in_the_page_and_nothing_else(tmp_path):
    page, table = tmp_path / "page.md", Table("New", ["Method", "AUROC"], [["robust_sae fine_tune=false", "0.9"]])
    page.write_text("Text\n<!-- a -->\nold\n<!-- end -->\nMore\n<!-- b -->\nkept\n<!-- end -->\n")
    assert [write_table(page, name, table) for name in ("a", "a", "c")] == [True, True, False]
    assert page.read_text() == (
        "Text\n<!-- a -->\n**New**\n\n| Method | AUROC |\n| :-- | --: |\n| `robust_sae` `fine_tune=false` | 0.9 |\n\n"
        "<!-- end -->\nMore\n<!-- b -->\nkept\n<!-- end -->\n"
    )


def test_a_replay_tests_what_it_chose_on_the_fold_that_it_never_searched(recorded):
    space, table = recorded
    tested = table.examples["fold"].eq(2).to_numpy()
    scores = [roc_auc_score(table.examples["label"][tested], each[tested]) for each in table.probabilities]
    validation = [
        average_precision_score(table.examples["label"][~tested], each[~tested]) for each in table.probabilities
    ]
    first, last = replay(TableSplit(table, 2), space, SearchPolicy(racing=False), 0, (1, 6))
    assert (first.reference, first.best, first.recommended) == pytest.approx([scores[0]] * 3)
    assert first.seconds == pytest.approx(table.seconds[0].sum() - table.seconds[0, 2])
    assert last.best == pytest.approx(scores[np.argmax(validation)])


def test_the_default_sampler_has_less_regret_than_random_search(real_data):
    with threadpool_limits(1):
        task = Task(real_data / "lcbench/adult.csv")
        default, random = (
            np.mean([search(task, name, seed, [30])[0] for seed in range(4)]) for name in ("default", "random")
        )
    assert default < random / 2
