"""A saved model on other data: `evaluate`, its warnings, `load_model`, and studies of several datasets."""

import json
import shutil
from pathlib import Path

import edfio
import mne
import numpy as np
import pandas as pd
import pytest

from pipelines.datasets.simulated import Cohort, write_cohort
from pipelines.errors import InputError
from pipelines.metrics.events import EventRule
from pipelines.metrics.operating_point import OperatingPoint
from pipelines.metrics.scores import episodes
from study import api
from tests.running import mlflow_runs, run_json, run_study

SMALL = {"people": 4, "seconds": 240, "seizure_share": 0.15}


@pytest.fixture
def workspace(finished_study, tmp_path):
    """With the finished study, and an MLflow database of its own."""
    shutil.copytree(finished_study.folder, tmp_path / "workspace/studies/first")
    return tmp_path / "workspace"


def own_test_subjects(result, data):
    return api.Data(data=data, subjects=",".join(result["protocol"]["test"]))


def assert_same_figures(found, expected):
    assert found["metrics"] == pytest.approx(expected["test"], abs=1e-4)
    assert found["by_person"].keys() == expected["by_person"].keys()
    for subject, figures in expected["by_person"].items():
        assert found["by_person"][subject] == pytest.approx(figures, abs=1e-4)


def test_on_a_studys_test_subjects_it_gives_the_studys_figures(finished_study, workspace, cohort):
    result = finished_study.result
    for model in ("best", "ensemble"):
        found = api.evaluate("first", own_test_subjects(result, cohort), model=model, workspace=workspace)
        assert_same_figures(found, result[model])
        assert found["trained_on"] == []
        assert not any("inflate" in warning or "training" in warning for warning in found["warnings"])
    assert '<section id="traces">' not in Path(found["report"]).read_text()
    client, runs = mlflow_runs(f"sqlite:///{workspace / 'mlflow.db'}", "first")
    # If no other trial came near the best one, the ensemble is the same model, and they share a run.
    assert [run.data.tags["kind"] for run in runs] == ["evaluation"] * min(len(result["ensemble"]["trials"]), 2)
    (run,) = [run for run in runs if run.data.params["model"] == found["model"]["fingerprint"]]
    assert run.data.metrics["external.auroc"] == found["metrics"]["auroc"]
    assert "report.html" in [each.path for each in client.list_artifacts(run.info.run_id)]


def test_training_recordings_are_known_under_any_name_and_traces_stay_out_of_mlflow(
    finished_study, workspace, cohort, tmp_path
):
    trained, tested = finished_study.result["protocol"]["folds"][0][0], finished_study.result["protocol"]["test"][0]
    for subject, name in ((trained, "anna/old.edf"), (tested, "ben/new.edf")):
        (tmp_path / "lab" / name).parent.mkdir(parents=True)
        shutil.copy(next((cohort / subject).glob("*.edf")), tmp_path / "lab" / name)
    (tmp_path / "lab/seizures.csv").write_text("file,onset,duration\nold.edf,20,30\nnew.edf,,\n")
    model = shutil.copytree(finished_study.folder / "model", tmp_path / "sent")
    done = run_study("evaluate", model, "--data", tmp_path / "lab", "--traces", "--workspace", workspace)
    assert "1 recording was in the model's training data, so these figures are inflated: old.edf." in done.stderr
    assert "INCLUDES TRAINING DATA" in done.stdout
    (report,) = workspace.glob("evaluations/*/report.html")
    assert "<img" in report.read_text().partition('<section id="traces">')[2]
    client, (run,) = mlflow_runs(f"sqlite:///{workspace / 'mlflow.db'}", "sent")
    copies = Path(client.download_artifacts(run.info.run_id, "", tmp_path))
    copy, charts = (copies / "report.html").read_text(), list(report.parent.glob("figures/*.svg"))
    assert (copy.count("<img"), "traces" in copy) == (len(charts), False)
    assert not any("Seconds from the start of the recording" in path.read_text() for path in copies.rglob("*.svg"))

    (tmp_path / "lab/seizures.csv").write_text("file,onset,duration\nold.edf,,\nnew.edf,,\n")
    found = api.evaluate(model, tmp_path / "lab", workspace=workspace)
    scores = pd.read_csv(Path(found["folder"], "predictions.csv"))["probability"]
    assert found["metrics"]["specificity"] == pytest.approx((scores < found["threshold"]).mean())
    assert (found["metrics"]["auroc"], found["metrics"]["hours"]) == (None, pytest.approx(480 / 3600))
    assert found["metrics"]["false_alarms"] is not None


def test_a_studys_report_draws_the_eeg_only_when_asked_and_keeps_it_until_asked(workspace):
    assert "<img" in api.report("first", traces=True, workspace=workspace).read_text().partition('id="traces">')[2]
    api.sensitivity("first", param="steps", values="10", seeds=1, workspace=workspace)
    page = (workspace / "studies/first/report.html").read_text()
    assert "<img" in page.partition('id="traces">')[2] and "Every value tried" in page
    copies = [path.read_text() for path in workspace.glob("mlflow-artifacts/**/report.html")]
    assert [("Every value tried" in copy, 'id="traces"' in copy) for copy in copies] == [(True, False)] * 2
    assert not any("found" in path.name or "missed" in path.name for path in workspace.glob("studies/first/figures/*"))
    assert 'id="traces"' not in api.report("first", workspace=workspace).read_text()


def test_episodes_are_what_szcore_counts():
    label, probability = np.zeros(2000, int), np.zeros(2000)
    label[100:130] = label[700:720] = 1
    probability[110:140], probability[1500:1520], probability[1510] = 0.9, 0.7, 1
    table = pd.DataFrame(
        {"subject": "a", "recording": "r", "run": 1, "weight": 1.0, "onset": np.arange(2000) + 50, "label": label}
    )
    found = episodes([(table.assign(probability=probability, seizure=0), OperatingPoint(0.5, EventRule(1, 0.5, 1)))])
    assert [(each.kind, each.onset, each.end) for each in found] == [
        ("found", 150, 180),
        ("missed", 750, 770),
        ("false alarm", 1550, 1570),
    ]
    assert abs(found[2].peak - 1560) <= 2


@pytest.fixture
def recording(finished_study, cohort):
    path = next((cohort / finished_study.result["protocol"]["test"][0]).glob("*.edf"))
    signals = edfio.read_edf(path).signals
    return path, np.array([signal.data for signal in signals]), [signal.label for signal in signals]


def test_a_path_a_raw_and_an_array_score_alike(finished_study, recording):
    (path, samples, channels), model = recording, api.load_model(finished_study.folder, model="ensemble")
    expected = pd.read_csv(finished_study.folder / "predictions_ensemble.csv").query("recording == @path.name")
    for scores in (
        model.predict(path),
        model.predict(mne.io.read_raw_edf(path, verbose="error")),
        model.predict(samples[::-1], 128, channels[::-1]),
        model.predict(samples / 1e6, sampling_rate=128, channels=channels, unit="V"),
    ):
        assert list(scores.columns) == ["recording", "onset", "duration", "probability", "flagged"]
        np.testing.assert_allclose(scores["probability"], expected["probability"], atol=1e-3)
    for arguments, message in (
        ((samples,), "needs sampling_rate"),
        ((samples.T, 128, channels), "shape"),
        ((samples[1:], 128, channels[1:]), "lacks the channels"),
        ((path, 128), "states its own"),
        ((pd.DataFrame(samples),), "DataFrame cannot be scored"),
    ):
        with pytest.raises(InputError, match=message):
            model.predict(*arguments)


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        (lambda samples: samples / 1000, "unit is probably wrong: the signal is 1,000 times smaller"),
        (lambda samples: samples * 20, "much larger than any in training"),
        (
            lambda samples: samples + 400 * np.sin(np.arange(samples.shape[1]) * 2 * np.pi * 33 / 128),
            "more power from 25 to 40 Hz",
        ),
        (lambda samples: samples * [[1], [0], [1], [1]], "Flat channels (F7-T7) were read"),
        (lambda samples: samples * 0, "240 s (100.00%) have no usable signal"),
    ],
)
def test_a_recording_unlike_the_training_data_is_named(finished_study, recording, change, warning):
    (_, samples, channels), model = recording, api.load_model(finished_study.folder)
    assert warning in " ".join(model.predict(change(samples), 128, channels).attrs["warnings"])
    assert warning not in " ".join(model.predict(samples, 128, channels).attrs["warnings"])


@pytest.mark.parametrize("threshold", [0, 1.1])
def test_an_implausible_share_of_seizure_is_named(finished_study, recording, tmp_path, threshold):
    model = shutil.copytree(finished_study.folder / "model", tmp_path / "model")
    saved = json.loads((model / "model.json").read_text())
    saved["decision"]["events"]["threshold"] = threshold
    (model / "model.json").write_text(json.dumps(saved))
    warnings = api.predict(model, recording[0], tmp_path / "out")["warnings"]
    assert any("implausible share" in each and "(100%)" in each for each in warnings) == (threshold == 0)


@pytest.mark.slow
def test_hospitals_with_different_channels_train_one_model_that_scores_any(tmp_path):
    wide = write_cohort(tmp_path / "wide", Cohort(**SMALL, recordings=2, channels=10, sampling_rate=128, seed=1))
    narrow = write_cohort(tmp_path / "narrow", Cohort(**SMALL, recordings=1, channels=3, sampling_rate=100, seed=2))
    both = api.Data(data=[wide, narrow])
    with pytest.raises(InputError, match=r"differ in channels.*--method invariant_cnn"):
        api.launch("band_boost", 1, data=both, workspace=tmp_path)
    options = ("--method", "invariant_cnn", "--trials", 2, "--folds", 2, "--set", "steps=100", "--workspace", tmp_path)
    options += ("--data", wide, "--data", narrow)
    result = run_json("launch", *options, "--name", "both")
    assert [subject.split("/")[0] for subject in result["protocol"]["test"]] == ["narrow", "wide"]
    assert result["best"]["by_dataset"]["wide"]["auroc"] > 0.8
    found = api.evaluate("both", own_test_subjects(result, both.data), model="best", workspace=tmp_path)
    assert_same_figures(found, result["best"])
    assert found["by_dataset"]["narrow"] == pytest.approx(result["best"]["by_dataset"]["narrow"], abs=1e-4)

    samples = np.random.default_rng(0).normal(0, 25, (3, 6000)) * [[1], [1], [0]]
    scores = api.load_model("both", workspace=tmp_path).predict(samples, 200, ["LH1", "LH2", "LH3"])
    assert scores.attrs["channels"] == {"array": ["LH1", "LH2", "LH3"]}
    assert "other channels than in training (LH1, LH2, LH3)" in " ".join(scores.attrs["warnings"])
    assert "Flat channels (LH3) were left out" in " ".join(scores.attrs["warnings"])

    moved = [wide.rename(tmp_path / "a"), narrow]
    assert api.report("both", traces=True, data=moved, workspace=tmp_path).exists()
    moved[0].rename(wide)
    done = run_study("launch", *options, "--split", "dataset", "--name", "across")
    assert "On 2 datasets, each tested by a search that saw only the others:" in done.stdout
    result = json.loads((tmp_path / "studies/across/result.json").read_text())
    for fold in result["outer_folds"]:
        (name,) = {subject.split("/")[0] for subject in fold["test"]}
        assert not any(subject.startswith(name) for hand in fold["folds"] for subject in hand)
        assert result["best"]["by_dataset"][name]["auroc"] == pytest.approx(fold["best"]["test"]["auroc"])
