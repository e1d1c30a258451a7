"""A researcher's way: a model of their own from a script or a notebook, and what a reviewer asks for."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.metrics import brier_score_loss
from sklearn.neighbors import KNeighborsClassifier

from pipelines.datasets.simulated import Cohort, write_cohort
from study import api
from tests.analysis.methods_numbers import assert_methods_agree
from tests.running import run_study

pytestmark = pytest.mark.slow
LIMIT, NESTED_LIMIT = 0.03, 0.19
SCRIPT = f"""
import json, sys
import optuna, torch
from torch import nn
from study import api

CHECKPOINT = "weights.pt"

class Net(nn.Module):
    def __init__(self, width=2000):
        super().__init__()
        self.encoder, self.head = nn.Linear(8, 8), nn.Sequential(nn.Linear(8, width), nn.ReLU(), nn.Linear(width, 1))
        self.encoder.load_state_dict(torch.load(CHECKPOINT))

    def forward(self, windows):
        return self.head(self.encoder(windows)).logsumexp(dim=(1, 2))

search = api.Search(
    space={{"width": [8, 16, 64, 2000], "frozen": "encoder", "learning_rate": 0.01, "baseline": "subject"}},
    sampler=optuna.samplers.GridSampler({{"width": [8, 16, 64]}}),
    folds=3, max_megabytes={LIMIT}, repeats=int(sys.argv[1]), name=(sys.argv + [None])[2],
)
print(json.dumps(api.launch(Net, 4, data="data", search=search)))
"""


def run_script(folder, *arguments):
    return subprocess.run([sys.executable, "tune.py", *arguments], cwd=folder, capture_output=True, text=True)


def save_checkpoint(folder, scale):
    torch.save({"weight": scale * torch.eye(8), "bias": torch.zeros(8)}, folder / "weights.pt")


@pytest.fixture(scope="module")
def tuned(made_once):
    def launch(folder):
        write_cohort(folder / "data", Cohort(10, 2, 300, channels=4, sampling_rate=128))
        (folder / "tune.py").write_text(SCRIPT)
        save_checkpoint(folder, 1)
        for repeats in "13":
            done = run_script(folder, repeats)
            assert done.returncode == 0, done.stderr
            (folder / f"{repeats}.json").write_text(done.stdout)

    return made_once("from-python", launch)


@pytest.fixture(scope="module")
def result(tuned):
    return json.loads((tuned / "3.json").read_text())


def test_the_recommended_model_is_within_its_limit_though_the_reference_is_not(tuned, result):
    role, folder = result["recommended"]["model"], tuned / "workspace/studies" / result["name"]
    saved = sum(each.stat().st_size for each in (folder / {"best": "model"}.get(role, role)).rglob("*.safetensors"))
    assert LIMIT / 3 < saved / 1e6 == pytest.approx(result[role]["cost"]["megabytes"])
    assert saved / 1e6 <= LIMIT < result["reference"]["cost"]["megabytes"]
    trials = pd.read_csv(folder / "trials.csv").sort_values("params.width")
    assert trials["megabytes"].is_monotonic_increasing
    assert (len(trials), (trials["scoring_seconds"] > 0).all()) == (4, True)
    assert "Quality against scoring time" in (folder / "report.html").read_text()


def test_the_same_script_resumes_and_repeats_add_to_its_result(tuned, result):
    first, role = json.loads((tuned / "1.json").read_text()), result["recommended"]["model"]
    assert first | {"seconds": 0} == {name: each for name, each in result.items() if name != "repeats"} | {"seconds": 0}
    assert set(result["repeats"]) == {role, "reference"}
    repeats = result["repeats"][role]
    scores = [run["auprc"] for run in repeats["runs"]]
    assert (len(set(scores)), scores[0]) == (3, result[role]["test"]["auprc"])
    assert (repeats["mean"]["auprc"], repeats["deviation"]["auprc"]) == pytest.approx(
        (np.mean(scores), np.std(scores, ddof=1))
    )
    assert repeats["deviation"]["hours"] == pytest.approx(0)
    assert_methods_agree(tuned / "workspace/studies" / result["name"])


def test_another_checkpoint_is_another_study(tuned, result, tmp_path):
    shutil.copytree(tuned, tmp_path / "copy")
    save_checkpoint(tmp_path / "copy", 2)
    assert "other settings: checkpoints was" in run_script(tmp_path / "copy", "1", result["name"]).stderr


def test_the_export_scores_without_the_script_or_the_checkpoint_and_is_calibrated(tuned, result, tmp_path):
    api.export(result["name"], tmp_path / "model", workspace=tuned / "workspace")
    recordings = [
        path for subject in result["protocol"]["test"] for path in sorted(tuned.glob(f"data/{subject}/*.edf"))
    ]
    run_study("predict", "model", *recordings, "--calibrated", "--trust-code", "--out", "scored", cwd=tmp_path)
    scored = pd.concat(map(pd.read_csv, sorted(tmp_path.glob("scored/*_probabilities.csv"))))
    labels = pd.read_csv(tuned / "workspace/studies" / result["name"] / "predictions.csv")["label"]
    figures = result[result["recommended"]["model"]]["calibration"]
    briers = [brier_score_loss(labels, scored[column]) for column in ("probability", "calibrated")]
    assert briers == pytest.approx([figures["raw"]["brier"], figures["calibrated"]["brier"]], abs=1e-4)
    assert briers[1] < briers[0]


def test_new_subjects_show_a_planted_weakness_and_a_lower_brier_score(tuned, result, tmp_path):
    data, strengths = tmp_path / "new", {"clear": 1, "faint": 0.05}
    for seed, (kind, strength) in enumerate(strengths.items(), 1):
        cohort = Cohort(8, 1, 600, channels=4, sampling_rate=128, seizures=2, seed=seed, seizure_strength=strength)
        write_cohort(data / kind, cohort)
    rows = [f"{kind}/sim0{number},{kind},{'LR'[number % 2]}" for kind in strengths for number in range(1, 9)]
    (tmp_path / "subjects.csv").write_text("\n".join(["subject,rhythm,hand", *rows]))
    options = api.Data(data=[data / kind for kind in strengths], subject_table=tmp_path / "subjects.csv")
    found = api.evaluate(tuned / "workspace/studies" / result["name"], options, trust_code=True, workspace=tmp_path)
    assert [(each["by"], each["group"]) for each in found["subgroups"] if each["weaker_in"]] == [("rhythm", "faint")]
    assert "Where rhythm is faint, the model is weaker" in Path(found["report"]).read_text()
    assert found["calibration"]["calibrated"]["brier"] < found["calibration"]["raw"]["brier"]


def test_a_nested_studys_paragraph_and_subgroups(cohort, tmp_path):
    shutil.copytree(cohort, data := tmp_path / "data")
    (data / "participants.tsv").write_text(
        "participant_id\tage\n" + "".join(f"sub-sim0{n}\t{n}0\n" for n in range(1, 9))
    )
    # It keeps its examples, so on all eight subjects it outgrows a limit that each outer fold's search met.
    search = api.Search(name="nested", folds=3, nested=True, max_megabytes=NESTED_LIMIT)
    result = api.launch(KNeighborsClassifier(), 1, data=data, search=search, workspace=tmp_path)
    assert result["best"]["cost"]["megabytes"] <= NESTED_LIMIT
    assert "the saved models are one outer fold's" in result["warnings"][0]
    assert "nested cross-validation" in assert_methods_agree(tmp_path / "studies/nested")
    groups = json.loads((tmp_path / "studies/nested/result.json").read_text())["subgroups"]
    assert [(each["group"], each["subjects"]) for each in groups] == [("10 to 40", 4), ("50 to 80", 4)]


def test_a_plain_studys_paragraph_cites_its_method(finished_study):
    assert "(Liu et al., 2019)" in assert_methods_agree(finished_study.folder)


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::ResourceWarning")  # Jupyter's own
def test_the_notebook_runs_in_a_kernel_and_resumes(tmp_path):
    def run():
        notebook = nbformat.read(Path(__file__).parents[2] / "examples/own_network.ipynb", 4)
        nbclient.execute(notebook, cwd=tmp_path, timeout=600)
        (study,) = tmp_path.glob("workspace/studies/*")
        return [each for cell in notebook.cells for each in cell.get("outputs", ())], (
            study / "trials.csv"
        ).read_bytes()

    (outputs, trials), (again, later) = run(), run()
    assert trials == later  # with the seconds that each took
    for own in (outputs, again):
        assert sum("image/png" in each.get("data", {}) for each in own) == 2
        assert re.search(r"SIMULATED: [1-9] of 9 seizures", "".join(each.get("text", "") for each in own))
