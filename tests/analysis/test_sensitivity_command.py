import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pipelines.errors import InputError
from pipelines.spaces.loading import load_space
from study.analysis.sweeps import Centre, plan_sweeps
from study.options import Cluster
from study.search.journal import SENSITIVITY, read_trials
from study.workflows.sensitivity import sensitivity
from tests.running import mlflow_runs, run_json, run_study

pytestmark = pytest.mark.slow

SMALL = """
class: pipelines.methods.invariant_cnn:InvariantCnn
parameters:
  filters: {reference: 8, sensitivity: [4, 8]}
  learning_rate: {reference: 0.01, range: [0.001, 0.1], log: true}
  window_seconds: 3
  kernel_seconds: 1
  amplitude: true
  gain_noise: 0
  feature_noise: 0
  channel_dropout: 0
  dropout: 0
  weight_decay: 0
  steps: 5
"""


@pytest.fixture
def workspace(finished_study, tmp_path):
    return shutil.copytree(finished_study.workspace, tmp_path / "workspace")


def test_a_sweep_runs_on_the_searchs_folds_resumes_and_reaches_the_report_and_mlflow(workspace, cohort, tmp_path):
    folder = workspace / "studies" / "first"
    before = (folder / "result.json").read_bytes()
    common = ("sensitivity", "first", "--around", "reference", "--seeds", 2, "--workspace", workspace)
    found = run_json(*common, "--param", "depth", "--values", "1")
    (curve,) = found["curves"]
    assert [point["value"] for point in curve["points"]] == [1, 5]
    trials = read_trials(folder / "state" / "optuna.log")
    runs = {(trial.configuration.params["depth"], trial.configuration.repeat): trial for trial in trials[SENSITIVITY]}
    assert sorted(runs) == [(1, 0), (1, 1), (5, 0), (5, 1)]
    assert runs[5, 0].folds == trials["search 0"][0].folds  # equal to the second: read, not trained again
    assert runs[5, 1].score != runs[5, 0].score
    expected = np.mean([fold.metrics["auprc"] for repeat in (0, 1) for fold in runs[1, repeat].folds])
    assert pd.read_csv(folder / "sensitivity.csv")["score"][0] == pytest.approx(expected)
    assert "SIMULATED" in (folder / "figures" / "sensitivity-reference-depth.svg").read_text()
    assert (folder / "result.json").read_bytes() == before

    moved = shutil.copytree(cohort, tmp_path / "moved")
    again = run_study(*common, "--param", "DEPTH", "--values", "1", "--data", moved)
    assert "to run" not in again.stderr
    assert "One hyperparameter at a time (SIMULATED DATA)" in again.stdout
    assert json.loads((folder / "sensitivity.json").read_text())["curves"] == found["curves"]

    client, logged = mlflow_runs(f"sqlite:///{workspace / 'mlflow.db'}", "first")
    assert sum(run.data.tags.get("search") == SENSITIVITY for run in logged) == 4
    (top,) = [run for run in logged if run.data.tags["kind"] == "study"]
    artifact = Path(client.download_artifacts(top.info.run_id, "report.html", str(tmp_path)))
    assert "Every value tried" in artifact.read_text()


def test_a_launch_runs_the_curves_and_a_grid_becomes_a_heat_map(cohort, tmp_path):
    (tmp_path / "small.yaml").write_text(SMALL)
    launch = ("launch", "--method", tmp_path / "small.yaml", "--trials", 2, "--folds", 2, "--name", "a")
    result = run_json(*launch, "--sensitivity", "--data", cohort, "--workspace", tmp_path)
    assert [curve["parameter"] for curve in result["sensitivity"]["curves"]] == ["filters"]
    grid = ("--grid", "filters,steps", "--values", "4/6", "--seeds", 1, "--around", "reference")
    found = run_json("sensitivity", "a", *grid, "--workspace", tmp_path)
    (scores,), figures = found["grids"], tmp_path / "studies" / "a" / "figures"
    assert (scores["values"], found["curves"]) == ([[4, 8], [5, 6]], result["sensitivity"]["curves"])
    (heat_map,) = figures.glob("grid-*.svg")
    assert all(f"{cell['score']:.3f}" in heat_map.read_text() for row in scores["cells"] for cell in row)
    assert "learning_rate" in (figures / "parameters.svg").read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"param": "dept"}, "Did you mean 'depth'"),
        ({"values": "1,2"}, "exactly one --param"),
        ({"param": "depth", "values": "1,deep"}, "--values: depth cannot be 'deep'"),
        ({"param": "depth", "values": " "}, "--values is empty"),
        ({"param": "window_seconds", "values": "100000"}, "window_seconds cannot be 100000"),
        ({"param": "steps"}, "Give --values"),
        ({"grid": "depth"}, "Name two parameters"),
        ({"grid": "depth,l2", "values": "1,2"}, "give those of both"),
        ({"grid": "depth,l2", "param": "depth"}, "cannot be given together"),
        ({"seeds": 0}, "--seeds is 0"),
        ({"around": "worst"}, "Unknown --around"),
        ({"data": "no/such/folder"}, "Give the new place with --data"),
        ({"cluster": Cluster(storage="elsewhere")}, "Leave it out"),
    ],
)
def test_mistakes_are_refused_before_anything_is_planned(workspace, options, message):
    with pytest.raises(InputError, match=message):
        sensitivity("first", workspace=workspace, **options)
    assert SENSITIVITY not in read_trials(workspace / "studies" / "first" / "state" / "optuna.log")


def test_changed_data_are_refused(workspace, cohort, tmp_path):
    changed = shutil.copytree(cohort, tmp_path / "changed")
    file = next(changed.rglob("*.edf"))
    file.write_bytes(file.read_bytes()[:-2] + b"\x11\x22")
    with pytest.raises(InputError, match="not those that the study ran on"):
        sensitivity("first", data=changed, workspace=workspace)


def test_a_parameter_that_the_configuration_does_not_use_is_skipped_or_refused():
    space = load_space("multiview_tsk")
    centre = Centre("best", 1, space.reference() | {"classifier": "svm"})
    chosen = [sweep.parameter for sweep in plan_sweeps(space, centre, [], None, 1)]
    assert "window_seconds" in chosen
    assert "rules" not in chosen
    with pytest.raises(InputError, match="only when classifier is tsk"):
        plan_sweeps(space, centre, ["rules"], None, 1)
