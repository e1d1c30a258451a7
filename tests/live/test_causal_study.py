"""A causal study, its stream and its entry for SzCORE, as a user meets them."""

import json
import os
import re
import shutil
import subprocess
import sys
from dataclasses import replace

import edfio
import numpy as np
import pandas as pd
import pytest
import yaml

from pipelines.datasets.simulated.detection import Cohort, write_cohort
from pipelines.errors import InputError
from pipelines.metrics.operating_point import OperatingPoint
from study import api
from study.workflows.szcore_submission import UNIPOLAR, check_suits_szcore
from tests.cluster.lab import REPOSITORY
from tests.live.models import predictor_of
from tests.running import run_json, run_study

pytestmark = pytest.mark.slow
HEADER = "onset\tduration\teventType\tconfidence\tchannels\tdateTime\trecordingDuration"
# As if they were not installed.
WITHOUT = """
import runpy, sys
sys.modules.update(dict.fromkeys(["ray", "mlflow", "optuna", "dask", "zarr", "study", "search_spaces"]))
runpy.run_module("pipelines.models.szcore_entry", run_name="__main__")
"""


@pytest.fixture(scope="module")
def live(made_once):
    def launch(folder):
        data = write_cohort(folder / "data", Cohort(6, 2, 420, channels=6, sampling_rate=128, seizure_share=0.1))
        options = ("--method", "invariant_cnn", "--causal", "--trials", 2, "--folds", 2, "--set", "steps=150")
        run_study("launch", *options, "--data", data, "--name", "live", "--workspace", folder)
        run_study("export", "live", "--szcore", "--out", folder / "entry", "--workspace", folder)

    return made_once("live", launch)


@pytest.fixture(scope="module")
def result(live):
    return json.loads((live / "studies/live/result.json").read_text())


def test_the_result_and_the_report_state_the_lag_and_the_windows(live, result):
    model = result[result["recommended"]["model"]]
    assert model["event_rule"]["lag_seconds"] == 3
    assert model["test"]["seizures_found"]
    assert model["test"]["median_delay_seconds"] >= 4
    assert len({each["window_seconds"] for each in result["by_window"]}) == 2
    assert "--causal" in result["command"]
    page = (live / "studies/live/report.html").read_text()
    assert all(each in page for each in ("Window against delay", "lag of 3 s", "mean and deviation over subjects"))


def test_a_stream_of_a_test_file_gives_the_tested_probabilities(live, result):
    subject, model = result["protocol"]["test"][0], api.load_model("live", model="best", workspace=live)
    signals = edfio.read_edf(live / "data" / subject / f"{subject}_01.edf").signals
    stream = model.stream(sampling_rate=128, channels=[each.label for each in signals], unit="uV")
    rows = pd.concat([stream.push(np.array([each.data for each in signals])), stream.close()])
    tested = pd.read_csv(live / "studies/live/predictions.csv").query("recording.str.contains('_01')")
    np.testing.assert_allclose(rows["probability"], tested.loc[tested["subject"] == subject, "probability"], atol=5e-4)


def test_the_example_sounds_when_the_evaluation_says_that_it_could(live, result):
    subject = result["protocol"]["test"][0]
    evaluation = api.evaluate(live / "entry", api.Data(data=live / "data", subjects=subject), workspace=live)
    seizure = pd.read_csv(f"{evaluation['folder']}/by_seizure.csv").iloc[0]
    arguments = REPOSITORY / "examples/replay_stream.py", live / "entry", live / "data" / subject / f"{subject}_01.edf"
    said = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=True).stdout
    assert f"Alarm at {seizure['onset'] + seizure['delay_seconds']:.0f} s" in said
    assert evaluation["szcore"]["event_results"]["f1"] == evaluation["metrics"]["event_f1"]


def run_entry(folder, recording, out):
    arguments = [sys.executable, "-B", "-c", WITHOUT, "model", recording, out]
    return subprocess.run(arguments, cwd=folder, capture_output=True, text=True, env=os.environ | {"HOME": "/none"})


def test_the_entry_writes_what_predict_does_without_the_libraries_of_a_study(live, tmp_path):
    recording = live / "data/sim01/sim01_01.edf"
    done = run_entry(live / "entry", recording, tmp_path / "sub-01/events.tsv")
    assert done.returncode == 0, done.stderr
    api.predict("live", recording, tmp_path / "predicted", workspace=live)
    written = (tmp_path / "sub-01/events.tsv").read_text()
    assert written == (tmp_path / "predicted/sim01_01_events.tsv").read_text()
    assert "\tsz\t" in written


def test_the_entry_passes_the_benchmarks_own_check(live, real_data, tmp_path):
    done = run_entry(live / "entry", real_data / "formats/unipolar.edf", tmp_path / "out.tsv")
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "out.tsv").read_text().splitlines()[0] == HEADER


def test_a_flat_file_gets_the_one_row_that_the_benchmark_needs(live, tmp_path):
    flat = [edfio.EdfSignal(np.zeros(60 * 256), 256, label=name, physical_range=(-1, 1)) for name in UNIPOLAR]
    edfio.Edf(flat).write(tmp_path / "flat.edf")
    assert "Nothing could be scored" in run_entry(live / "entry", tmp_path / "flat.edf", tmp_path / "out.tsv").stderr
    assert (tmp_path / "out.tsv").read_text().splitlines() == [HEADER, "0.00\t60.00\tbckg\tn/a\tn/a\tn/a\t60.00"]


def test_the_folder_asks_for_what_the_benchmark_needs_and_no_more(live):
    needed = set(re.findall(r"^(\S+)==[\d.]+$", (live / "entry/requirements.txt").read_text().lower(), re.MULTILINE))
    assert {"numpy", "torch", "scipy"} <= needed
    assert not needed & {"ray", "mlflow", "optuna", "dask", "zarr", "scikit-learn"}
    described = yaml.safe_load((live / "entry/algorithm.yaml").read_text())
    assert {"title", "short_title", "image", "authors", "license"} <= set(described)
    assert "USER 10001" in (live / "entry/Dockerfile").read_text()


def test_a_model_folder_is_submitted_too_and_a_filled_in_file_is_kept(live, tmp_path):
    shutil.copytree(live / "studies/live/model", tmp_path / "adapted")
    written = run_json("export", tmp_path / "adapted", "--szcore", "--out", tmp_path / "entry", "--workspace", live)
    assert (written["study"], (tmp_path / "entry/model/model.json").exists()) == ("adapted", True)
    (tmp_path / "entry/algorithm.yaml").write_text("title: Mine")
    with pytest.raises(InputError, match=r"algorithm\.yaml has been changed"):
        api.export("live", tmp_path / "entry", szcore=True, workspace=live)
    with pytest.raises(InputError, match="overlaps"):
        api.export(tmp_path / "adapted", tmp_path / "adapted", szcore=True, workspace=live)


def test_what_cannot_be_causal_or_be_submitted_is_refused(tmp_path):
    with pytest.raises(InputError, match="--causal is for detection"):
        api.launch(
            "multiview_cnn", 1, data=api.Data(task="prediction"), search=api.Search(causal=True), workspace=tmp_path
        )
    model = predictor_of("multiview_cnn", False).model
    with pytest.raises(InputError, match=r"needs other channels \(C0, C1, C2\)"):
        check_suits_szcore(model)
    with pytest.raises(InputError, match="event rule"):
        check_suits_szcore(replace(model, operating_point=OperatingPoint(0.5)))
