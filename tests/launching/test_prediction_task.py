import pandas as pd
import pytest

from pipelines.datasets.simulated import PredictionCohort, write_prediction_cohort
from study import api
from tests.running import QUICK, run_json

OPTIONS = ("--task", "prediction", "--trials", 1, "--name", "a", "--set", "steps=40", "--set", "optimizer=adam")
OPTIONS += ("--set", "learning_rate=0.002", "--set", "depth=2", "--set", "filters=16", "--set", "batch_size=32")
OPTIONS += ("--set", "window_seconds=150")


@pytest.mark.parametrize("layout", ["chbmit", "kaggle"])
def test_a_planted_change_is_found_by_one_model_a_person(layout, tmp_path):
    data = write_prediction_cohort(tmp_path / "data", PredictionCohort(people=2, test_clips=2), layout)
    result = run_json("launch", *QUICK, *OPTIONS, "--data", data, "--workspace", tmp_path)
    assert (result["metric"], result["protocol"]["split"]) == ("auroc", "within-subject")
    assert result["best"]["validation"]["auroc"] > 0.8
    assert result["best"]["test"]["auroc"] > 0.8
    assert [figures["seizures"] for figures in result["best"]["by_person"].values()] == [1, 1]
    table = pd.read_csv(tmp_path / "studies/a/predictions.csv")
    assert set(table["duration"]) == {600}
    if layout == "kaggle":
        unlabelled = sorted(data.rglob("*_test_*.mat"))
        tested = next(data.rglob(table["recording"].iloc[-1]))
        submission = pd.read_csv(
            api.predict("a", [*unlabelled, tested], tmp_path / "out", workspace=tmp_path)["submission"]
        )
        assert sorted(submission["clip"]) == sorted(path.name for path in [*unlabelled, tested])
        assert submission.set_index("clip")["preictal"][tested.name] == pytest.approx(
            table["probability"].iloc[-1], abs=1e-5
        )


def test_without_a_planted_change_prediction_is_near_chance(tmp_path):
    data = write_prediction_cohort(tmp_path / "data", PredictionCohort(people=6, channels=2, preictal_strength=0))
    result = run_json("launch", *QUICK, *OPTIONS, "--data", data, "--workspace", tmp_path)
    assert result["best"]["validation"]["auroc"] == pytest.approx(0.5, abs=0.17)
