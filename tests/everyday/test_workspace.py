"""Moving, copying and deleting, and the trials as Python objects."""

import json
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import optuna
import pandas as pd
import pytest

from pipelines.errors import InputError
from study import api
from study.launch.publishing import publish
from study.workspace import Workspace
from tests.running import assert_records_agree, mlflow_runs, run_json, run_study

SCORE = """
import sys, pandas, mlflow
mlflow.set_tracking_uri(sys.argv[1])
model = mlflow.pyfunc.load_model(sys.argv[2])
print(model.metadata.signature.inputs.input_types()[0].name, len(model.predict([sys.argv[3]])))
print(list(model.predict(pandas.DataFrame({"path": [sys.argv[3]]}))) == model.metadata.signature.outputs.input_names())
"""


@pytest.fixture
def home(finished_study, tmp_path):
    return Workspace(shutil.copytree(finished_study.workspace, tmp_path / "a copy"))


def runs_in(home, name="first"):
    return mlflow_runs(f"sqlite:///{home.mlflow_database}", name)


def files_under(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*")}


def test_a_moved_workspace_is_extended_and_its_model_loads_and_nothing_goes_to_the_old_place(home, cohort, tmp_path):
    api.status(workspace=home.path)
    moved = Workspace(home.path.rename(tmp_path / "moved"))
    result = run_json("launch", "--config", moved.study("first").config_file, "--trials", 9)
    assert not home.path.exists()
    assert_records_agree(moved.path, "first", 9)
    client, runs = runs_in(moved)
    models = client.search_logged_models([runs[0].info.experiment_id])
    places = [*(run.info.artifact_uri for run in runs), *(model.artifact_location for model in models)]
    assert len(models) == 2
    assert all(place.startswith(moved.mlflow_artifacts.as_uri()) for place in places)
    (top,) = [run for run in runs if run.data.tags["kind"] == "study"]
    arguments = [f"sqlite:///{moved.mlflow_database}", top.data.tags["model_uri"], next(cohort.rglob("*.edf"))]
    done = subprocess.run([sys.executable, "-c", SCORE, *arguments], capture_output=True, text=True)
    assert done.stdout == "string 240\nTrue\n", done.stderr
    assert [run.info.run_name for run in runs if "(best)" in run.info.run_name] == [
        f"trial {result['best']['trial']} (best)"
    ]
    # MLflow is the last thing that a launch does.
    launch = top.info.end_time / 1000 - moved.study("first").config_file.stat().st_mtime
    recorded = json.loads((moved.study("first").record_file).read_text())["seconds"]
    assert result["seconds"]["total"] == recorded["total"] > launch


def test_deleting_in_a_copy_removes_its_runs_and_files_and_leaves_the_original(home, finished_study):
    original = files_under(finished_study.workspace / "mlflow-artifacts")
    assert "add --yes" in run_study("delete", "fi", "--workspace", home.path, expect=2, stdin=subprocess.DEVNULL).stderr
    with home.study("first").locked(), pytest.raises(InputError, match="already running"):
        api.delete("first", workspace=home.path)
    assert run_json("delete", "fi", "--yes", "--workspace", home.path)["name"] == "first"
    assert list((home.path / "studies").iterdir()) == []
    assert [path for path in home.mlflow_artifacts.rglob("*") if path.is_file()] == []
    with closing(sqlite3.connect(home.mlflow_database)) as database:
        left = [database.execute(f"SELECT COUNT(*) FROM {table}").fetchone() for table in ("runs", "logged_models")]
    assert left == [(0,), (0,)]
    assert files_under(finished_study.workspace / "mlflow-artifacts") == original


def test_a_name_that_is_used_again_shows_only_the_new_study(home):
    home.study("first").update_record(id="another")
    publish(home, home.study("first"))
    assert_records_agree(home.path, "first", 8)
    client, runs = runs_in(home)
    assert {run.data.tags["study.id"] for run in runs} == {"another-study"}
    assert len(client.search_logged_models([runs[0].info.experiment_id])) == 1


def test_a_unique_prefix_names_a_study(home):
    shutil.copytree(home.study("first").path, home.study("first again").path)
    assert [home.existing_study(name).name for name in ("first", "first a")] == ["first", "first again"]
    with pytest.raises(InputError, match="Several studies begin with 'fir': first, first again"):
        home.existing_study("fir")
    with pytest.raises(InputError, match="Unknown study"):
        home.existing_study("")
    with pytest.raises(InputError, match="two different studies"):
        api.compare(["first a", "first again"], workspace=home.path)


def test_the_api_hands_over_the_trials_and_a_copy_of_the_optuna_study(home, finished_study):
    folder = home.study("first")
    table, search = api.trials("first", workspace=home.path), api.optuna_study("first", workspace=home.path)
    stored = pd.read_csv(folder.path / "trials.csv")
    pd.testing.assert_frame_equal(table.drop(columns="error"), stored.drop(columns="error"), check_dtype=False)
    assert search.best_trial.number == finished_study.result["best"]["trial"]
    journal = folder.journal.read_bytes()
    search.add_trial(optuna.trial.create_trial(value=1))
    assert folder.journal.read_bytes() == journal
    with pytest.raises(InputError, match="Give 0 to 0"):
        api.optuna_study("first", outer_fold=1, workspace=home.path)
