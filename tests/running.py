"""Running the program as a user does, and reading what it leaves behind."""

import json
import os
import subprocess
import sys
import time
from collections import Counter

import psutil

QUICK = ("--method", "multiview_cnn", "--folds", "3", "--set", "steps=20", "--set", "shared_width=32")
PATIENCE_SECONDS = 600


def command(*arguments):
    return [sys.executable, "-m", "study", *map(str, arguments)]


def run_study(*arguments, expect=0, **options):
    done = subprocess.run(command(*arguments), capture_output=True, text=True, timeout=PATIENCE_SECONDS, **options)
    assert done.returncode == expect, done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


def run_json(*arguments, **options):
    return json.loads(run_study(*arguments, "--json", **options).stdout)


def start_study(*arguments, **options):
    """In a process group of its own, as in a terminal."""
    return subprocess.Popen(
        command(*arguments),
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        **options,
    )


def wait_until(condition, process=None):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        assert process is None or process.poll() is None, process.communicate()[1]
        assert time.monotonic() < deadline
        time.sleep(0.02)


def survivors(processes, seconds=20):
    """Those of the processes that are still alive after a while."""

    def alive(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.Error:
            return False

    deadline = time.monotonic() + seconds
    while (left := list(filter(alive, processes))) and time.monotonic() < deadline:
        time.sleep(0.1)
    return left


def mlflow_runs(uri, experiment):
    os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
    from mlflow import MlflowClient

    client = MlflowClient(uri)
    return client, client.search_runs([client.get_experiment_by_name(experiment).experiment_id], max_results=10_000)


def assert_records_agree(workspace, name, trials, tracking_uri=None):
    """Optuna, MLflow and trials.csv hold the same `trials` finished trials, each once, and nothing is left running."""
    import optuna
    import pandas as pd
    from optuna.storages.journal import JournalFileBackend

    folder = workspace / "studies" / name
    storage = optuna.storages.JournalStorage(JournalFileBackend(str(folder / "state" / "optuna.log")))
    words = {"COMPLETE": "complete", "PRUNED": "pruned", "FAIL": "failed"}
    in_optuna = [
        (trial.number, words.get(trial.state.name))
        for trial in optuna.load_study(study_name="search 0", storage=storage).trials
    ]
    assert [number for number, _ in in_optuna] == list(range(trials))
    table = pd.read_csv(folder / "trials.csv")
    assert list(zip(table["trial"], table["state"], strict=True)) == in_optuna
    counts = json.loads((folder / "result.json").read_text())["trials"]
    assert +Counter({state: counts[state] for state in words.values()}) == Counter(table["state"])

    _, runs = mlflow_runs(tracking_uri or f"sqlite:///{workspace / 'mlflow.db'}", name)
    assert [run.info.run_name for run in runs if run.info.status == "RUNNING"] == []
    (top,) = [run for run in runs if run.data.tags["kind"] == "study"]
    below = Counter(run.data.tags.get("mlflow.parentRunId") for run in runs)
    trial_runs = [run for run in runs if run.data.tags.get("mlflow.parentRunId") == top.info.run_id]
    in_mlflow = sorted(
        (int(run.data.tags["trial"]), run.data.tags["state"], below[run.info.run_id]) for run in trial_runs
    )
    assert in_mlflow == list(zip(table["trial"], table["state"], table["folds"], strict=True))
