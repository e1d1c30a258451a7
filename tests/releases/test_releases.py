"""What earlier releases stored still opens, and what they offered is still there."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pipelines.evaluation.detection import detection_stretches
from pipelines.evaluation.sampling import sampled_weights
from pipelines.spaces.loading import load_space
from pipelines.store.location import Location
from pipelines.store.stores import Store
from study import __version__, api
from study.search.journal import open_journal, search_name
from study.search.ledger import SearchLedger
from tests.releases.surface import public_surface
from tests.signals import recording

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/surface.json"))
SAME_STUDY = {"data": api.Data(data="data"), "search": api.Search(name="old", folds=2)}


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(request.param, tmp_path / "release"))


def predicted(model, person, **options):
    (written,) = api.predict(model, f"data/{person}", f"out/{Path(model).name}", **options)["recordings"]
    return pd.read_csv(written["probabilities"])["probability"]


def test_this_version_is_recorded():
    assert __version__ in [path.name for path in RELEASES]


def test_no_function_argument_flag_or_parameter_is_gone(release):
    now = public_surface()
    for name, parts in json.loads(Path("surface.json").read_text()).items():
        before, after = (set(each.replace(" required", "").split(", ")) - {""} for each in (parts, now[name]))
        assert before <= after, name
        assert {part for part in now[name].split(", ") if part.endswith(" required")} <= set(parts.split(", ")), name


def test_stores_are_found_again_and_hold_what_would_be_computed_today(release):
    written = {path: path.stat().st_mtime_ns for path in Path("stored/stores").rglob("seal.json")}
    old, new = (api.prepare("space.yaml", workspace=name, **SAME_STUDY)["stores"] for name in ("stored", "fresh"))
    assert written == {path: path.stat().st_mtime_ns for path in Path("stored/stores").rglob("seal.json")}
    assert len(old) == 2
    for pair in zip(old, new, strict=True):
        np.testing.assert_allclose(*(Store(Location(store["path"])).read() for store in pair), atol=1e-3)


def test_a_study_is_resumed_and_reported_and_can_begin_another_trial(release):
    folder = Path("stored/studies/old")
    result = json.loads((folder / "result.json").read_text())
    assert api.launch("space.yaml", 3, workspace="stored", **SAME_STUDY) == result
    assert api.status("old", workspace="stored")[0]["state"] == "finished"
    assert "sensitivity" in " ".join(path.name for path in (folder / "figures").iterdir())
    journal = open_journal(folder / "state/optuna.log")
    ledger = SearchLedger(journal, search_name(0), "auprc", 2, load_space("space.yaml"), 0)
    assert [trial.score for trial in ledger.records] == pytest.approx(pd.read_csv(folder / "trials.csv")["score"])
    assert ledger.begin()[0] == 3


def test_the_background_sample_is_the_one_that_stored_folds_were_scored_on():
    stretches = detection_stretches([recording("r", "p", 7201, [(900, 960)], with_signal=False)], "subject")
    (weights,) = sampled_weights(stretches, 360, seed=0)
    edges = np.flatnonzero(np.diff(weights, prepend=0, append=0))
    assert edges.tolist() == [840, 1080, 2160, 2280, 4320, 4440, 6120, 6240]


def test_a_studys_model_gives_its_predictions(release):
    expected = pd.read_csv("stored/studies/old/predictions.csv")
    (person,) = set(expected["subject"])
    np.testing.assert_allclose(predicted("old", person, workspace="stored"), expected["probability"], atol=1e-4)


def test_a_model_of_each_kind_gives_the_same_probabilities(release):
    for name, expected in pd.read_csv("models/sim01.csv").items():
        assert expected.nunique() > 1
        np.testing.assert_allclose(
            predicted(f"models/{name}", "sim01", trust_code=True), expected, atol=1e-3, err_msg=name
        )
