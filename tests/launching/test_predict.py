import json
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from timescoring.annotations import Annotation
from timescoring.scoring import EventScoring

from pipelines.datasets.simulated import Cohort, write_cohort
from pipelines.errors import InputError
from study import api
from tests.datasets.test_dropouts import spoil
from tests.running import QUICK, mlflow_runs, run_json


def test_a_model_folder_alone_gives_the_probabilities_of_predictions_csv(finished_study, cohort, tmp_path):
    model = shutil.copytree(finished_study.folder / "model", tmp_path / "elsewhere")
    expected = pd.read_csv(finished_study.folder / "predictions.csv")
    files = [next(cohort.rglob(name)) for name in expected["recording"].unique()]
    result = run_json("predict", model, *files, "--out", tmp_path / "out", cwd=tmp_path)
    assert "not a medical device" in result["notice"]
    assert "simulated" in result["notice"]
    written = pd.concat([pd.read_csv(each["probabilities"]) for each in result["recordings"]])
    np.testing.assert_allclose(written["probability"], expected["probability"], atol=1e-5)
    assert {path.suffix for path in model.rglob("*.*")} <= {".json", ".safetensors", ".txt"}


def test_the_mlflow_model_gives_them_too(finished_study, cohort):
    uri = f"sqlite:///{finished_study.workspace / 'mlflow.db'}"
    (top,) = [run for run in mlflow_runs(uri, "first")[1] if run.data.tags["kind"] == "study"]
    recommended = finished_study.result["recommended"]["model"]
    expected = pd.read_csv(finished_study.folder / f"predictions{'_ensemble' * (recommended == 'ensemble')}.csv")
    program = (
        "import sys, mlflow; mlflow.set_tracking_uri(sys.argv[1])\n"
        "print(mlflow.pyfunc.load_model(sys.argv[2]).predict(sys.argv[3:])['probability'].tolist())"
    )
    files = [next(cohort.rglob(name)) for name in expected["recording"].unique()]
    done = subprocess.run(
        [sys.executable, "-c", program, uri, top.data.tags["model_uri"], *files], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    np.testing.assert_allclose(json.loads(done.stdout), expected["probability"], atol=1e-5)


@pytest.mark.slow
def test_event_scores_equal_timescorings_on_the_written_files(tmp_path):
    shape = {"people": 8, "recordings": 2, "seconds": 1200, "channels": 4, "sampling_rate": 64, "seizure_share": 0.04}
    data = write_cohort(tmp_path / "data", Cohort(**shape, seizure_strength=2))
    # This subject's signal is faint noise, so nothing is detected in it.
    faint = np.random.default_rng(0).integers(-20, 20, 2**20, dtype="<i2")
    for file in (data / "sim01").glob("*.edf"):
        content = file.read_bytes()
        header = int(content[184:192])
        file.write_bytes(content[:header] + faint.tobytes()[: len(content) - header])
    spoil(data / "sim02/sim02_01.edf", 300, 355)
    options = ("--metric", "event_f1", "--max-false-alarms", 30, "--test-subjects", "sim01,sim02,sim03", "--trials", 2)
    options += ("--set", "steps=80", "--set", "optimizer=adam", "--set", "learning_rate=0.002", "--set", "depth=2")
    result = run_json("launch", *QUICK, *options, "--name", "a", "--data", data, "--workspace", tmp_path)
    assert result["best"]["validation"]["false_alarms_per_day"] <= 30

    figures, detections = [], {}
    for subject, seconds in pd.read_csv(tmp_path / "studies/a/predictions.csv").groupby("subject"):
        found = false = seizures = 0
        for each in api.predict("a", [data / subject], tmp_path / subject, model="best", workspace=tmp_path)[
            "recordings"
        ]:
            events = pd.read_csv(each["events"], sep="\t")
            alarms = [(row.onset, row.onset + row.duration) for row in events.itertuples() if row.eventType == "sz"]
            labels = seconds[seconds["recording"] == each["recording"]].set_index("onset")["label"]
            truth = Annotation(labels.reindex(range(1200), fill_value=0).to_numpy(), 1)
            scoring = EventScoring(truth, Annotation(alarms, 1, int(events["recordingDuration"][0])))
            found, false, seizures = found + scoring.tp, false + scoring.fp, seizures + scoring.refTrue
        detections[subject] = found + false
        figures.append((2 * found / (seizures + found + false), found / seizures, false * 86_400 / len(seconds)))
    assert detections["sim01"] == 0
    assert sum(detections.values()) > 0
    reported = [result["best"]["test"][name] for name in ("event_f1", "event_sensitivity", "false_alarms_per_day")]
    assert reported == pytest.approx(np.mean(figures, axis=0))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda saved: saved["members"][0]["views"][0].update(version=99), "trained on features"),
        (lambda saved: saved.update(format=99), "format 99"),
        (lambda saved: saved["space"].update(source="raise SystemExit", target="mine.py:Mine"), "--trust-code"),
        (lambda saved: saved["params"].update(filters=3), "not a whole model folder"),
    ],
)
def test_a_model_that_cannot_be_used_is_refused(finished_study, cohort, tmp_path, change, message):
    model = shutil.copytree(finished_study.folder / "model", tmp_path / "model")
    saved = json.loads((model / "model.json").read_text())
    change(saved)
    (model / "model.json").write_text(json.dumps(saved))
    with pytest.raises(InputError, match=message):
        api.predict(model, [cohort / "sim01"], tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_bids_tree_is_mirrored_and_its_annotations_are_never_overwritten(finished_study, cohort, tmp_path):
    place = "sub-01/ses-1/eeg/sub-01_ses-1_task-x_run-0"
    (tmp_path / "bids" / place).parent.mkdir(parents=True)
    shutil.copy(next(cohort.rglob("*.edf")), tmp_path / f"bids/{place}_eeg.edf")
    truth = tmp_path / f"bids/{place}_events.tsv"
    truth.write_text(annotations := "onset\tduration\teventType\n1\t5\tsz\n")
    for out in ("out", "out", "bids"):
        (written,) = api.predict(finished_study.folder, tmp_path / "bids", tmp_path / out)["recordings"]
        assert ("bids_events" in written) == (out == "out")
    assert (tmp_path / f"out/{place}_events.tsv").read_text() == (
        tmp_path / "out/sub-01_ses-1_task-x_run-0_events.tsv"
    ).read_text()
    assert truth.read_text() == annotations
