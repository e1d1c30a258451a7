import itertools
import json
import shutil

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

from pipelines.datasets.simulated import Cohort, write_cohort
from pipelines.errors import InputError
from pipelines.models.fitting import checked_probabilities
from pipelines.protocol.rules import RULES_VERSION
from study import api
from study.analysis.finished_study import FinishedStudy
from study.launch.lookup import read_data_again
from study.launch.publishing import run_outcome
from study.launch.search import make_cross_validation
from study.search.journal import searched_trials
from study.workspace import Workspace
from tests.running import assert_records_agree, run_json, run_study

AUTO = ("--method", "auto", "--set", "method=[robust_sae,invariant_cnn]", "--set", "steps=20", "--folds", 2)
AUTO += ("--set", "pretrain_steps=10", "--trials", 8, "--parallel-trials", 1, "--name", "a")


@pytest.fixture(scope="module")
def auto(made_once, cohort):
    """The workspace of a search over two methods. Copy it before changing it."""

    def launch(workspace):
        done = run_study("launch", *AUTO, "--data", cohort, "--workspace", workspace)
        (workspace / "printed.txt").write_text(done.stdout)

    return made_once("auto", launch)


def result_of(workspace):
    return json.loads((workspace / "studies/a/result.json").read_text())


def predicted(name, files, out, **options):
    written = api.predict(name, files, out, **options)["recordings"]
    return pd.concat([pd.read_csv(each["probabilities"]) for each in written])["probability"].to_numpy()


def files_of(table, cohort):
    return [next(cohort.rglob(name)) for name in table["recording"].unique()]


def test_one_search_over_several_methods_ends_in_one_recommended_model(auto):
    result, trials = result_of(auto), pd.read_csv(auto / "studies/a/trials.csv", index_col="trial")
    assert_records_agree(auto, "a", 8)
    assert trials["params.method"][:2].tolist() == ["robust_sae", "invariant_cnn"]
    ensemble = result["ensemble"]
    assert set(ensemble) == {*result["best"], "trials", "weights"}
    assert (
        ensemble["trials"]
        == trials.query("state == 'complete'")["score"].nlargest(len(ensemble["trials"])).index.tolist()
    )
    assert (result["recommended"]["model"], result["protocol"]["times_tested"]) == ("ensemble", 1)
    sentence = f"Recommended: the ensemble of {len(ensemble['trials'])} trials"
    assert sentence in (auto / "printed.txt").read_text()
    report = (auto / "studies/a/report.html").read_text()
    assert sentence in report
    assert f'<div class="figure">{ensemble["test"]["auprc"]:.3f}</div>' in report
    assert "By method" in report


def test_the_ensembles_folder_alone_gives_the_probabilities_that_were_tested(auto, cohort, tmp_path):
    expected = pd.read_csv(auto / "studies/a/predictions_ensemble.csv")
    files, folder = files_of(expected, cohort), shutil.copytree(auto / "studies/a/ensemble", tmp_path / "elsewhere")
    assert result_of(auto)["ensemble"]["test"]["auroc"] == pytest.approx(
        roc_auc_score(expected["label"], expected["probability"])
    )
    np.testing.assert_allclose(predicted(folder, files, tmp_path / "out"), expected["probability"], atol=1e-4)
    for name, model, table in (
        ("a", "ensemble", "predictions_ensemble"),
        (auto / "studies/a", "recommended", "predictions_ensemble"),
        ("a", None, "predictions_ensemble"),
        ("a", "best", "predictions"),
    ):
        found = predicted(name, files, tmp_path / "out", model=model, workspace=auto)
        np.testing.assert_allclose(found, pd.read_csv(auto / f"studies/a/{table}.csv")["probability"], atol=1e-4)
    with pytest.raises(InputError, match="is not a study"):
        api.predict(folder, files, tmp_path / "out", model="best")
    shutil.rmtree(folder / "member-1")
    with pytest.raises(InputError, match="not a whole model folder"):
        api.predict(folder, files, tmp_path / "out")


def test_every_command_means_the_recommended_model_unless_an_earlier_release_began_the_study(auto, cohort, tmp_path):
    home = Workspace(shutil.copytree(auto, tmp_path / "copy"))
    shutil.copytree(home.study("a").path, home.study("b").path)
    options, data = {"workspace": home.path}, api.Data(data=cohort, subjects="sim01")
    for version, role, kind in ((RULES_VERSION, "ensemble", "ensemble"), (2, "best", "model")):
        for folder in home.studies():
            folder.update_record(settings=folder.record().settings.model_copy(update={"rules_version": version}))
        named = [
            api.predict("a", cohort / "sim01", tmp_path / "out", **options)["model"],
            api.evaluate("a", data, **options)["model"],
            api.load_model("a", **options).predict(cohort / "sim01").attrs["model"],
        ]
        assert [(each["kind"], each["fingerprint"]) for each in named] == [(kind, named[0]["fingerprint"])] * 3
        assert [each["model"] for each in api.compare("a,b", **options)["studies"]] == [role] * 2
        (status,) = api.status("a", **options)
        assert (status["model"], status["test"]) == (role, result_of(auto)[role]["test"]["auprc"])
        assert run_outcome(FinishedStudy(home.study("a"), "recommended")).model == home.study("a").model_of(role)


def test_complete_trials_alone_keep_their_fold_models_and_those_give_the_stored_predictions(auto, tmp_path):
    home = Workspace(shutil.copytree(auto, tmp_path / "copy"))
    folder, (trials,) = home.study("a"), searched_trials(home.study("a").journal)
    study_data = read_data_again(folder.record(), {}, home)
    folds = make_cross_validation(folder, folder.record(), study_data, study_data.protocol.outer_splits[0])
    (population,) = folds.populations
    for trial, fold in itertools.product(trials, range(2)):
        assert folds.has_fold_models(trial.configuration) == (trial.state == "complete")
        if trial.state == "complete":
            member = folds.fold_model(trial.configuration, fold)
            found = checked_probabilities(member.restore(*member.fits), population.frames(), folds.scored(fold))
            np.testing.assert_allclose(found, folds.load(trial.configuration, fold).probabilities, atol=1e-4)
    folds.keep_fold_models_of([trials[1].configuration])
    assert [trial.number for trial in trials if folds.has_fold_models(trial.configuration)] == [1]


def test_a_comparison_says_which_models_it_compares(auto, tmp_path):
    workspace = shutil.copytree(auto, tmp_path / "copy")
    shutil.copytree(workspace / "studies/a", workspace / "studies/b")
    for model, words in (("best", "These are the best trials"), ("recommended", "These are the studies' ensembles")):
        assert words in " ".join(api.compare("a,b", model=model, workspace=workspace)["notes"])


def test_the_test_subjects_signals_and_labels_change_no_member_weight_or_recommendation(auto, cohort, tmp_path):
    before = result_of(auto)
    write_cohort(
        tmp_path / "other",
        Cohort(people=8, recordings=1, seconds=240, channels=4, sampling_rate=128, seed=9, seizures=2),
    )
    shutil.copytree(cohort, tmp_path / "data")
    for subject in before["protocol"]["test"]:
        shutil.rmtree(tmp_path / "data" / subject)
        shutil.copytree(tmp_path / "other" / subject, tmp_path / "data" / subject)
    after = run_json("launch", *AUTO, "--data", tmp_path / "data", "--workspace", tmp_path)
    assert after["ensemble"]["test"]["auroc"] != before["ensemble"]["test"]["auroc"]
    assert after["recommended"] == before["recommended"]
    for name in ("trials", "weights", "validation", "threshold", "event_rule"):
        assert after["ensemble"][name] == before["ensemble"][name]
    for path in (auto / "studies/a/ensemble").rglob("*.*"):
        assert path.read_bytes() == (tmp_path / path.relative_to(auto)).read_bytes()


def test_an_export_is_the_tested_model_unless_it_is_validated_anew_on_everyone(auto, cohort, tmp_path):
    workspace, out = shutil.copytree(auto, tmp_path / "workspace"), tmp_path / "exported"
    assert api.export("a", out, workspace=workspace)["tested"]
    assert api.load_model(out).summary["fingerprint"] == api.load_model("a", workspace=auto).summary["fingerprint"]
    exported = run_json("export", "a", "--all-subjects", "--out", out, "--workspace", workspace)
    assert (exported["model"], exported["members"]) == ("ensemble", len(result_of(auto)["ensemble"]["trials"]))
    assert "no test figure of its own" in (out / "NOTICE.txt").read_text()
    assert json.loads((out / "model.json").read_text())["decision"]["curve"][0]["seizures"] == 8
    tested = pd.read_csv(auto / "studies/a/predictions_ensemble.csv")
    found = predicted(out, files_of(tested, cohort), tmp_path / "out")
    assert np.abs(found - tested["probability"]).max() > 0.01
    assert np.corrcoef(found, tested["probability"])[0, 1] > 0.5
    assert result_of(workspace) == result_of(auto)

    (out / "notes.txt").write_text("mine")
    for folder in (out, workspace / "studies/a/model"):
        with pytest.raises(InputError, match="holds other files"):
            api.export("a", folder, workspace=workspace)
    assert (out / "notes.txt").read_text() == "mine"


def test_sensitivity_varies_the_parameters_of_the_centres_own_method(auto, tmp_path):
    workspace = shutil.copytree(auto, tmp_path / "workspace", ignore=shutil.ignore_patterns("mlflow*"))
    options = ("--around", "reference", "--param", "beta", "--values", "1", "--seeds", 1, "--workspace", workspace)
    (curve,) = run_json("sensitivity", "a", *options)["curves"]
    assert curve["params"]["method"] == "robust_sae"
    assert [(point["value"], point["error"]) for point in curve["points"]] == [(1, None), (3, None)]


def test_evaluating_the_ensemble_on_its_test_subjects_gives_the_studys_figures(auto, cohort, tmp_path):
    result = result_of(auto)
    tested = api.Data(data=cohort, subjects=",".join(result["protocol"]["test"]))
    found = api.evaluate(auto / "studies/a/ensemble", tested, workspace=tmp_path)
    assert found["model"]["kind"] == "ensemble"
    assert found["metrics"] == pytest.approx(result["ensemble"]["test"], abs=1e-4)
