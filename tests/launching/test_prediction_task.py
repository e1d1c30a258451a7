import json

import numpy as np
import pandas as pd
import pytest

from pipelines.datasets.recording import Interval
from pipelines.datasets.simulated import PredictionCohort, write_prediction_cohort
from pipelines.datasets.simulated.waveforms import band_noise
from pipelines.datasets.simulated.writing import SimulatedFile, write_chbmit_case
from study import api
from tests.analysis.methods_numbers import assert_methods_agree
from tests.evaluation.timelines import drift
from tests.running import QUICK, run_json, run_study

pytestmark = pytest.mark.slow

OPTIONS = ("--task", "prediction", "--trials", 1, "--name", "a", "--set", "steps=40", "--set", "optimizer=adam")
OPTIONS += ("--set", "learning_rate=0.002", "--set", "depth=2", "--set", "filters=16", "--set", "batch_size=32")
OPTIONS += ("--set", "window_seconds=150")


@pytest.mark.parametrize("layout", ["chbmit", "kaggle"])
def test_a_planted_change_is_found_by_one_model_a_subject(layout, tmp_path):
    data = write_prediction_cohort(tmp_path / "data", PredictionCohort(people=2, test_clips=2), layout)
    result = run_json("launch", *QUICK, *OPTIONS, "--data", data, "--workspace", tmp_path)
    assert (result["metric"], result["protocol"]["split"]) == ("auroc", "within-subject")
    assert result["best"]["validation"]["auroc"] > 0.8
    assert result["best"]["test"]["auroc"] > 0.8
    assert result["best"]["test"]["clock_auroc_by_person"] == (0.5 if layout == "chbmit" else None)
    assert result["best"]["test"]["chance_p_value"] < 0.1
    assert not result["protocol"]["leaky"]
    assert ("Clips of 10 min" in assert_methods_agree(tmp_path / "studies/a")) == (layout == "chbmit")
    thresholds = {subject: figures["threshold"] for subject, figures in result["best"]["by_person"].items()}
    assert len(set(thresholds.values())) == 2
    table = pd.read_csv(tmp_path / "studies/a/predictions.csv")
    assert set(table["duration"]) == {600}
    if layout == "chbmit":
        written = api.predict("a", data / "sim02/sim02_01.edf", tmp_path / "out", workspace=tmp_path)
        assert written["threshold"] == thresholds["sim02"]
    else:
        unlabelled = sorted(data.rglob("*_test_*.mat"))
        tested = next(data.rglob(table["recording"].iloc[-1]))
        submission = pd.read_csv(
            api.predict("a", [*unlabelled, tested], tmp_path / "out", workspace=tmp_path)["submission"]
        )
        assert sorted(submission["clip"]) == sorted(path.name for path in [*unlabelled, tested])
        assert submission.set_index("clip")["preictal"][tested.name] == pytest.approx(
            table["probability"].iloc[-1], abs=1e-5
        )


def write_drifting_subject(folder, seed, hours=60, rate=32):
    """Unbroken hours whose rhythms wander with a time constant of two hours, and say nothing of the seizures."""
    random = np.random.default_rng(seed)
    levels = np.exp(0.5 * drift(np.arange(12 * hours) * 300.0, random, features=4))

    def files():
        for hour in range(hours):
            gains = np.repeat(levels[12 * hour : 12 * hour + 12].T, 300 * rate, axis=1)
            rhythms = [band_noise(random, 2, 3600 * rate, rate, hz, 1) for hz in (2, 6, 10, 14)]
            seizures = [Interval(3000, 3040)] * (hour % 13 == 4 + seed)
            yield SimulatedFile(3600 * hour, 20 * np.einsum("bt,bct->ct", gains, rhythms), seizures)

    write_chbmit_case(folder, files(), rate)


@pytest.mark.parametrize("baseline", ["none", "subject"])
def test_files_that_only_drift_test_at_chance_and_shuffled_hours_are_marked(tmp_path, baseline):
    for subject in range(4):
        write_drifting_subject(tmp_path / f"data/chb0{subject + 1}", subject)
    options = ("--method", "band_boost", "--task", "prediction", "--trials", 1, "--set", "trees=20")
    options += ("--set", f"baseline={baseline}", "--data", tmp_path / "data", "--workspace", tmp_path)
    test = run_json("launch", *options)["best"]["test"]
    assert test["auroc_by_person"] == pytest.approx(0.5, abs=0.25)
    assert test["chance_p_value"] > 0.05
    if baseline == "none":
        printed = run_study("launch", *options, "--split", "within-subject-shuffled").stdout
        assert "LEAKY" in printed
        assert "and the clock alone" in printed


def test_a_papers_preset_names_its_protocol_estimates_its_time_and_warns_of_a_cap(cohort, tmp_path):
    options = ("--method", "robust_sae", "--preset", "paper", "--set", "steps=5", "--set", "pretrain_steps=5")
    options += ("--set", "max_rows=12", "--folds", 2, "--data", cohort, "--workspace", tmp_path)
    done = run_study("launch", *options, "--json")
    result, said = json.loads(done.stdout), " ".join(done.stderr.split())
    assert (result["protocol"]["split"], result["protocol"]["leaky"]) == ("within-subject-windows", True)
    assert result["trials"]["complete"] == 1
    assert "The protocol of Qi 2014" in said
    assert "Estimated time" in said
    assert "because max_rows is 12" in said
    assert "because max_rows is 12" in " ".join(result["warnings"])
    assert run_json("launch", *options) == result
