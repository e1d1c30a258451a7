"""What earlier releases stored still opens, and what they offered is still there."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from pipelines.hashing import digest
from pipelines.protocol.examples import sampled_weights
from pipelines.protocol.segments import detection_segments
from pipelines.spaces import documents
from pipelines.spaces.documents import first_release_documents
from pipelines.spaces.loading import load_space
from pipelines.store.location import Location
from pipelines.store.stores import Store
from study import __version__, api
from study.inputs import read_dataset
from study.launch.definition import record_launch
from study.launch.lookup import StudyFinder
from study.options import Cluster
from study.records.adaptation import Adaptation
from study.records.comparison import Comparison
from study.records.definition import StudyRecord
from study.records.external_validation import ExternalValidation
from study.records.result import StudyResult
from study.records.sensitivity import Sensitivity
from study.search.journal import open_journal, search_name, searched_trials
from study.search.search_queue import SearchQueue
from study.workspace import Workspace
from tests.releases.surface import public_surface
from tests.signals import recording

RELEASES = sorted(path.parent.name for path in Path(__file__).parent.glob("*/surface.json"))
first_release = pytest.mark.parametrize("release", RELEASES[:1], indirect=True)
later_releases = pytest.mark.parametrize("release", RELEASES[1:], indirect=True)
SAME_STUDY = {"data": api.Data(data="data"), "search": api.Search(name="old", folds=2)}


@pytest.fixture(params=RELEASES)
def release(request, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).parent / request.param, tmp_path / "release"))
    return request.param


def predicted(name, subject, **options):
    (written,) = api.predict(name, f"data/{subject}", f"out/{Path(name).name}", **options)["recordings"]
    return pd.read_csv(written["probabilities"])["probability"]


def test_this_version_is_recorded():
    assert __version__ in RELEASES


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


@pytest.mark.slow
def test_a_study_is_resumed_and_reported_and_can_begin_another_trial(release):
    folder = Path("stored/studies/old")
    result = json.loads((folder / "result.json").read_text())
    assert api.launch("space.yaml", 3, workspace="stored", **SAME_STUDY) == result
    assert api.status("old", workspace="stored")[0]["state"] == "finished"
    assert "sensitivity" in " ".join(path.name for path in (folder / "figures").iterdir())
    journal = open_journal(folder / "state/optuna.log")
    queue = SearchQueue(journal, search_name(0), "auprc", 2, load_space("space.yaml"), 0)
    assert [trial.score for trial in queue.finished] == pytest.approx(pd.read_csv(folder / "trials.csv")["score"])
    assert queue.ask()[0] == 3


@pytest.fixture
def changed_built_in(tmp_path, monkeypatch):
    """Today's multiview_cnn with another range and reference, and one parameter no longer searched."""
    folder = shutil.copytree(documents.BUILT_IN_FOLDER, tmp_path / "search_spaces")
    monkeypatch.setattr(documents, "BUILT_IN_FOLDER", folder)

    def change(dropout):
        document = yaml.safe_load((folder / "multiview_cnn.yaml").read_text())
        document["parameters"] |= {"dropout": {"reference": dropout, "range": [0.8, 0.9]}, "batch_size": 16}
        (folder / "multiview_cnn.yaml").write_text(yaml.safe_dump(document, sort_keys=False))

    change(0.85)
    return change


@pytest.mark.slow
def test_a_study_goes_on_under_its_own_space_after_the_built_in_one_changed(release, changed_built_in, capfd):
    folder, data = Path("stored/studies/old"), api.Data(data="data")
    stored, before = json.loads((folder / "study.json").read_text()), pd.read_csv(folder / "trials.csv")
    assert api.launch("space.yaml", 3, workspace="stored", **SAME_STUDY)["protocol"]["times_tested"] == 1
    assert "To start afresh with today's, give a new --name." in capfd.readouterr().err

    extended = api.launch("space.yaml", 6, data=data, search=api.Search(folds=2), workspace="stored")
    assert (extended["name"], extended["command"]) == ("old", stored["command"].replace("trials 3", "trials 6"))
    trials = pd.read_csv(folder / "trials.csv")
    pd.testing.assert_frame_equal(trials[:3][before.columns], before)
    assert len(trials) == 6
    assert trials["params.dropout"].max() <= 0.7
    first_folds = {trial.folds[0].fold for trial in searched_trials(folder / "state/optuna.log")[0]}
    assert first_folds == {0, 1}
    assert extended["ensemble"]["trials"][0] == extended["best"]["trial"]
    assert json.loads((folder / "study.json").read_text())["settings"] == stored["settings"]


def found_study(name=None, **options):
    workspace, data, search = Workspace("stored"), api.Data(data="data"), api.Search(folds=2, **options)
    finder = StudyFinder(workspace, read_dataset(data, workspace), data, search, Cluster())
    return finder.find("space.yaml", load_space("space.yaml"), name)


def test_a_study_under_the_default_name_of_its_release_is_found(release, changed_built_in):
    name = (
        f"space-simulated-{digest(json.loads(Path('stored/studies/old/study.json').read_text())['settings'], length=6)}"
    )
    shutil.copytree("stored/studies/old", f"stored/studies/{name}")
    assert (found_study().folder.name, found_study().given_name, found_study().outdated) == (name, None, True)


def test_a_new_study_gets_todays_space_and_outlives_the_next_change(release, changed_built_in):
    new = found_study("new")
    assert (new.outdated, new.definition.space.reference()["dropout"]) == (False, 0.85)
    record_launch(new.folder, new.definition, 1, api.Data(), api.Search(), api.Cluster())
    changed_built_in(0.8)
    assert (found_study("new").outdated, found_study("new").definition.settings) == (True, new.definition.settings)


def test_the_users_own_changes_are_not_taken_for_those_of_a_release(release, changed_built_in):
    assert not found_study(set="steps=31").folder.path.exists()
    Path("space.yaml").write_text(Path("space.yaml").read_text().replace("  filters: 8\n", ""))
    assert not found_study().folder.path.exists()
    with pytest.raises(api.InputError, match=r"filters\.reference was 8, now 64") as refusal:
        found_study("old").check_unchanged(None)
    assert "dropout" not in str(refusal.value)


def test_a_study_under_later_rules_is_refused_and_a_damaged_one_is_in_nobodys_way(release):
    folder = Workspace("stored").study("old")
    folder.update_record(settings=folder.record().settings.model_copy(update={"rules_version": 99}))
    with pytest.raises(api.InputError, match="version 99 of the rules"):
        found_study("old")
    folder.record_file.write_text('{"format": 1}')
    with pytest.raises(api.InputError, match=r"study\.json is damaged \(id: Field required"):
        found_study("old")
    assert not found_study().folder.path.exists()


@pytest.mark.parametrize(
    ("record_type", "name"), [(StudyRecord, "study"), (StudyResult, "result"), (Sensitivity, "sensitivity")]
)
def test_a_record_is_written_as_it_was_read(release, record_type, name):
    path = Path(f"stored/studies/old/{name}.json")
    record_type.read(path).write(Path("again.json"))
    assert Path("again.json").read_text() == path.read_text()


def test_every_class_that_a_released_space_names_still_loads():
    for method in first_release_documents():
        space = load_space(method, built_in=first_release_documents())
        assert space.target == f"{space.method_type.__module__}:{space.method_type.__name__}"


def test_the_background_sample_is_the_one_that_stored_folds_were_scored_on():
    segments = detection_segments([recording("r", "p", 7201, [(900, 960)], with_signal=False)], "subject")
    (weights,) = sampled_weights(segments, 360, seed=0)
    edges = np.flatnonzero(np.diff(weights, prepend=0, append=0))
    assert edges.tolist() == [840, 1080, 2160, 2280, 4320, 4440, 6120, 6240]


def test_a_studys_model_gives_its_predictions(release):
    """Without --model, a study of the first two releases means its best trial, and a later one its ensemble."""
    expected = pd.read_csv(f"stored/studies/old/predictions{'_ensemble' * (release not in RELEASES[:2])}.csv")
    (subject,) = set(expected["subject"])
    np.testing.assert_allclose(predicted("old", subject, workspace="stored"), expected["probability"], atol=1e-4)


@later_releases
def test_an_ensemble_and_an_exported_model_give_their_predictions(release):
    expected = pd.read_csv("stored/studies/old/predictions_ensemble.csv")
    (subject,) = set(expected["subject"])
    found = predicted("old", subject, workspace="stored", model="ensemble")
    np.testing.assert_allclose(found, expected["probability"], atol=1e-4)
    (evaluation,) = Path("stored/evaluations").iterdir()
    expected = pd.read_csv(evaluation / "predictions.csv").query("subject == 'sim01'")
    np.testing.assert_allclose(predicted("final-model", "sim01"), expected["probability"], atol=1e-4)


@later_releases
@pytest.mark.slow
def test_a_studys_config_finds_it_again(release):
    result = json.loads(Path("stored/studies/old/result.json").read_text())
    assert api.launch(**api.read_config("stored/studies/old/study.toml")) == result


@later_releases
@pytest.mark.parametrize(("record_type", "name"), [(Comparison, "comparison"), (ExternalValidation, "evaluation")])
def test_a_comparison_and_an_evaluation_are_read_whole(release, record_type, name):
    (path,) = Path("stored").rglob(f"{name}.json")
    record_type.read(path).write(Path("again.json"))
    assert Path("again.json").read_text() == path.read_text()


@pytest.mark.parametrize("release", RELEASES[2:], indirect=True)
def test_an_adapted_and_a_causal_model_score_alike_and_replace_their_own_outputs(release):
    for model in ("ward-model", "live-model"):
        (path,) = Path("scored", model).glob("*_probabilities.csv")
        expected = pd.read_csv(path)
        api.predict(model, "data/sim01", path.parent)
        pd.testing.assert_frame_equal(pd.read_csv(path), expected, atol=1e-4)
    Adaptation.read(path := Path("ward-model/adaptation.json")).write(Path("again.json"))
    assert Path("again.json").read_text() == path.read_text()


@first_release
@pytest.mark.slow
def test_a_study_without_an_ensemble_exports_its_best_trial(release):
    with pytest.raises(api.InputError, match="before there were ensembles"):
        predicted("old", "sim01", workspace="stored", model="ensemble")
    assert api.export("old", "exported", workspace="stored")["model"] == "best"
    assert predicted("exported", "sim01").equals(predicted("old", "sim01", workspace="stored"))
    with pytest.raises(api.InputError, match="kept none"):
        api.load_model("exported", max_false_alarms=2)
    api.export("old", "everyone", all_subjects=True, data="data", workspace="stored")
    assert not predicted("everyone", "sim01").equals(predicted("exported", "sim01"))


@pytest.mark.filterwarnings("ignore:LogSoftmax final layer")  # of braindecode's
def test_a_model_of_each_kind_gives_the_same_probabilities(release):
    for name, expected in pd.read_csv("models/sim01.csv").items():
        assert expected.nunique() > 1
        np.testing.assert_allclose(
            predicted(f"models/{name}", "sim01", trust_code=True), expected, atol=1e-3, err_msg=name
        )


@first_release
@pytest.mark.parametrize("split", ["subject", "within-subject"])
def test_the_report_of_an_old_study_says_what_was_wrong_and_leaves_its_result_alone(release, split):
    folder = Workspace("stored").study("old")
    folder.update_record(settings=folder.record().settings.model_copy(update={"split": split}))
    folder.result_file.write_text(stored := folder.result_file.read_text().replace('"subject"', f'"{split}"'))
    page = api.report("old", workspace="stored").read_text()
    assert "Its 95% intervals were too narrow" in page
    assert "AUROC by subject" in page
    assert ("LEAKY" in page) == ("did not respect time" in page) == (split == "within-subject")
    assert api.status("old", workspace="stored")[0]["leaky"] == (split == "within-subject")
    assert folder.result_file.read_text() == stored
