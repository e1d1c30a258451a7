import json
import os
import shutil
import subprocess
import sys

import pandas as pd
import pytest
from sklearn import metrics

from pipelines.datasets.simulated import Cohort, write_cohort
from study import api
from study.search.journal import searched_trials
from study.search.sampler import STARTUP_TRIALS
from tests.running import QUICK, assert_records_agree, mlflow_runs, run_json, run_study

pytestmark = pytest.mark.slow


def test_the_result_has_the_documented_shape(finished_study):
    result, folder = finished_study.result, finished_study.folder
    assert (result["format"], result["task"], result["metric"]) == (1, "detection", "auprc")
    assert result["dataset"]["simulated"] is True
    assert result["reference"]["trial"] == 0
    assert result["reference"]["params"]["depth"] == 5
    subjects = [subject for side in (*result["protocol"]["folds"], result["protocol"]["test"]) for subject in side]
    assert len(subjects) == len(set(subjects)) == result["dataset"]["subjects"] == 8
    assert set(result["seconds"]) == {"total", "features", "search", "fitting"}
    assert all((folder / name).exists() for name in ("trials.csv", "report.html", "model/model.json"))
    complete = pd.read_csv(folder / "trials.csv").query("state == 'complete'")
    assert set(complete["folds"]) == {3}
    assert result["best"]["validation"]["auprc"] == pytest.approx(complete["score"].max())


def test_the_metrics_equal_scikit_learns_on_predictions_csv(finished_study):
    best, table = finished_study.result["best"], pd.read_csv(finished_study.folder / "predictions.csv")
    assert list(table) == ["subject", "recording", "onset", "duration", "label", "probability"]
    assert table.groupby("subject").size().to_dict() == dict.fromkeys(finished_study.result["protocol"]["test"], 240)
    labels, called = table["label"], table["probability"] >= best["threshold"]
    expected = {
        "auroc": metrics.roc_auc_score(labels, table["probability"]),
        "auprc": metrics.average_precision_score(labels, table["probability"]),
        "f1": metrics.f1_score(labels, called),
        "accuracy": metrics.accuracy_score(labels, called),
        "sensitivity": metrics.recall_score(labels, called),
        "specificity": metrics.recall_score(labels, called, pos_label=0),
    }
    assert {name: best["test"][name] for name in expected} == pytest.approx(expected, abs=1e-12)


def test_mlflow_holds_the_study_its_trials_and_their_folds(finished_study):
    assert_records_agree(finished_study.workspace, "first", 8)
    client, runs = mlflow_runs(f"sqlite:///{finished_study.workspace / 'mlflow.db'}", "first")
    top, fold = (next(run for run in runs if run.data.tags["kind"] == kind) for kind in ("study", "fold"))
    assert top.data.params["data_fingerprint"] == finished_study.result["dataset"]["fingerprint"]
    assert (top.data.params["seed"], top.data.tags["simulated"]) == ("0", "true")
    assert top.data.metrics["ensemble.test.auroc"] == finished_study.result["ensemble"]["test"]["auroc"]
    assert "version.torch" in top.data.tags
    assert top.data.metrics["best.test.auroc"] == finished_study.result["best"]["test"]["auroc"]
    files = {artifact.path for artifact in client.list_artifacts(top.info.run_id)}
    assert files >= {"result.json", "trials.csv", "predictions.csv", "report.html", "model", "ensemble"}
    assert [point.step for point in client.get_metric_history(fold.info.run_id, "loss.network")] == list(
        range(2, 21, 2)
    )


def test_the_test_subjects_signals_and_labels_change_no_trials_score(finished_study, cohort, tmp_path):
    other = Cohort(people=8, recordings=1, seconds=240, channels=4, sampling_rate=128, seed=9, seizures=2)
    write_cohort(tmp_path / "other", other)
    shutil.copytree(cohort, tmp_path / "data")
    for subject in finished_study.result["protocol"]["test"]:
        shutil.rmtree(tmp_path / "data" / subject)
        shutil.copytree(tmp_path / "other" / subject, tmp_path / "data" / subject)
    changed = run_json(
        "launch",
        *QUICK,
        "--trials",
        STARTUP_TRIALS,
        "--name",
        "b",
        "--data",
        tmp_path / "data",
        "--workspace",
        tmp_path,
    )
    assert changed["reference"]["test"] != finished_study.result["reference"]["test"]
    assert changed["reference"]["validation"] == finished_study.result["reference"]["validation"]
    (before,), (after,) = (
        searched_trials(each / "state/optuna.log") for each in (finished_study.folder, tmp_path / "studies/b")
    )
    # Later trials are suggested from those that happen to have finished. test_ensemble.py runs them one at a time.
    for first, second in zip(before[:STARTUP_TRIALS], after, strict=False):
        assert first.configuration == second.configuration
        # How far a trial races depends on which others happened to finish before it.
        assert all(one.pooled == two.pooled for one, two in zip(first.folds, second.folds, strict=False))


def test_labels_unrelated_to_the_signal_score_near_chance_in_a_nested_study(tmp_path):
    unrelated = Cohort(
        people=10,
        recordings=1,
        seconds=900,
        channels=2,
        sampling_rate=64,
        seizures=6,
        seizure_share=0.2,
        seizure_strength=0,
    )
    data = write_cohort(tmp_path / "data", unrelated)
    options = ("--set", "window_seconds=2", "--set", "optimizer=adam", "--nested", "--trials", 2)
    result = run_json("launch", *QUICK, *options, "--data", data, "--workspace", tmp_path)
    assert result["best"]["test"]["auroc"] == pytest.approx(0.5, abs=0.07)
    assert result["ensemble"]["test"]["auroc"] == pytest.approx(0.5, abs=0.07)
    assert max(len(outer["ensemble"]["trials"]) for outer in result["outer_folds"]) > 1
    exported = api.export(result["name"], tmp_path / "exported", workspace=tmp_path)
    assert exported["members"] == len(result["ensemble"]["trials"])
    low, high = result["best"]["test_intervals"]["auroc"]
    assert low < result["best"]["test"]["auroc"] < high
    table = pd.read_csv(tmp_path / "studies" / result["name"] / "predictions.csv")
    assert table.groupby("subject").size().tolist() == [900] * 10
    assert len(result["outer_folds"]) == 5
    for outer in result["outer_folds"]:
        assert not set(outer["test"]) & {subject for fold in outer["folds"] for subject in fold}


def test_repeats_are_not_trained_and_divergence_fails_a_trial_alone(cohort, tmp_path):
    reference = api.methods("multiview_cnn")[0]["parameters"]
    fixed = [f"{name}={entry['reference']}" for name, entry in reference.items()]
    search = api.Search(folds=3, name="a", set=(*fixed, "steps=10", "filters=8", "learning_rate=[0.01,1e30]"))
    program = (
        "import json, sys; from pathlib import Path, PosixPath; from study.api import Data, Search, launch\n"
        f"results = [launch('multiview_cnn', n, data=Data(data=sys.argv[1]), search={search!r}) for n in (6, 6, 8)]\n"
        "print(json.dumps(results))"
    )
    done = subprocess.run([sys.executable, "-c", program, cohort], capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    first, again, extended = json.loads(done.stdout)
    assert again == first
    assert (first["protocol"]["times_tested"], extended["protocol"]["times_tested"]) == (1, 2)
    assert extended["trials"]["fits"] == 3
    assert extended["trials"]["complete"] > 1
    assert_records_agree(tmp_path / "workspace", "a", 8)
    failed = pd.read_csv(tmp_path / "workspace/studies/a/trials.csv").query("state == 'failed'")
    assert set(failed["params.learning_rate"]) == {1e30}
    assert failed["error"].str.contains("diverged").all()
    assert os.listdir(tmp_path) == ["workspace"]  # noqa: PTH208


def test_random_windows_are_marked_leaky_and_shown_beside_the_split_by_subject(real_data, tmp_path):
    options = (
        "--split",
        "random-windows",
        "--trials",
        1,
        "--set",
        "steps=100",
        "--set",
        "optimizer=adam",
        "--set",
        "learning_rate=0.002",
    )
    options += ("--set", "depth=2", "--set", "filters=16", "--set", "window_seconds=6", "--name", "a")
    done = run_study("launch", *QUICK, *options, "--data", real_data / "chbmit-excerpts", "--workspace", tmp_path)
    result = json.loads((tmp_path / "studies/a/result.json").read_text())
    assert "LEAKY" in done.stdout
    assert result["protocol"]["leaky"]
    assert result["split_by_person"]["params"] == result["best"]["params"]
    assert result["best"]["validation"]["auroc"] > result["split_by_person"]["validation"]["auroc"] + 0.1


def test_status_and_stores_describe_the_workspace(finished_study, cohort, tmp_path):
    workspace = shutil.copytree(finished_study.workspace, tmp_path / "workspace")
    status = run_json("status", "first", "--workspace", workspace)
    role = finished_study.result["recommended"]["model"]
    scores = {side: finished_study.result[role][side]["auprc"] for side in ("validation", "test")}
    assert (status["state"], status["test"]) == ("finished", scores["test"])
    assert status["recommended"] == {"model": role, **scores}
    channel = finished_study.result["dataset"]["channels"][0]
    unused = api.prepare("multiview_cnn", data=api.Data(data=cohort, channels=channel), workspace=workspace)["stores"]
    listed = run_json("stores", "--remove-unused", "--workspace", workspace)
    assert {store["name"] for store in listed if store["removed"]} == {store["name"] for store in unused}
    assert [store["studies"] for store in api.stores(workspace=workspace)] == [["first"]] * 4
