"""Budgets of false alarms and `adapt`, as a user meets them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from timescoring.annotations import Annotation
from timescoring.scoring import EventScoring

from pipelines.datasets.simulated.detection import WardCohort, write_cohort
from study import api
from tests.running import run_json, run_study

SHAPE = {"channels": 6, "sampling_rate": 128, "seizure_share": 0.05}


@pytest.fixture(scope="module")
def result(ward):
    return json.loads((ward / "studies/ward/result.json").read_text())


@pytest.fixture(scope="module")
def faint(made_once):
    """Another hospital, whose seizures score far below the threshold."""
    cohort = WardCohort(3, 2, 600, seizures=2, seizure_strength=0.45, seed=7, **SHAPE)
    return made_once("faint", lambda folder: write_cohort(folder, cohort))


def test_the_point_is_chosen_on_whole_recordings_and_leads_the_result(ward, result):
    best, said = result["best"], (ward / "said.txt").read_text()
    validation, test = best["operating_curve"].values()
    (point,) = [each for each in validation if each["threshold"] == best["event_rule"]["threshold"]]
    assert (point["hours"], point["seizures"]) == (pytest.approx(6 * 2 * 2400 / 3600), 24)
    assert point["false_alarms_per_day_at_most"] <= 10
    assert {each["threshold"] for each in validation} <= {each["threshold"] for each in test}
    assert f"{best['test']['seizures_found']} of 8 seizures found (95% interval" in said
    assert "cannot show" not in said
    seizures = pd.read_csv(ward / "studies/ward/by_seizure.csv")
    assert seizures["found"].equals(seizures["probability"] >= seizures["threshold"])
    assert seizures["delay_seconds"].median() == best["test"]["median_delay_seconds"]


def test_validation_is_what_the_fold_model_that_is_handed_over_gives(ward, result, tmp_path):
    """Each fit alone, on the subjects that it did not train on, adds up to the stored curve's point."""
    saved, counts = json.loads((ward / "studies/ward/model/model.json").read_text()), np.zeros(2)
    for fold, subjects in enumerate(result["protocol"]["folds"]):
        alone = tmp_path / str(fold)
        shutil.copytree(ward / f"studies/ward/model/{fold}", alone / "0")
        (alone / "model.json").write_text(json.dumps(saved | {"members": saved["members"][fold : fold + 1]}))
        found = api.evaluate(alone, api.Data(data=ward / "data", subjects=",".join(subjects)), workspace=tmp_path)
        last = saved["decision"]["curve"][-1]
        (point,) = [each for each in found["operating_curve"]["test"] if each["threshold"] == last["threshold"]]
        counts += point["seizures_found"], point["false_alarms"]
    assert counts.tolist() == [last["seizures_found"], last["false_alarms"]]


def test_every_command_moves_to_the_same_point_and_szcore_agrees_on_predicts_files(ward, result, faint, tmp_path):
    common, budget = {"workspace": tmp_path, "max_false_alarms": 500}, 500
    exported = api.export("ward", tmp_path / "export", workspace=ward, max_false_alarms=budget)
    assert (exported["tested"], exported["max_false_alarms"]) == (True, budget)
    found = api.evaluate(ward / "studies/ward", faint, **common)
    rule = api.load_model(tmp_path / "export").model.operating_point.events
    assert rule.to_json() == found["event_rule"]
    assert rule.threshold <= result["best"]["event_rule"]["threshold"]
    truth, totals = api.describe(faint, workspace=tmp_path)["by_recording"], np.zeros(2)
    for each in api.predict(ward / "studies/ward", faint, tmp_path / "out", **common)["recordings"]:
        assert each["event_rule"] == rule.to_json()
        rows = pd.read_csv(each["events"], sep="\t").query("eventType == 'sz'")
        ours = Annotation(list(zip(rows["onset"], rows["onset"] + rows["duration"], strict=True)), 1, 600)
        scoring = EventScoring(Annotation(truth[Path(each["recording"]).name]["seizures"], 1, 600), ours)
        totals += scoring.tp, scoring.fp
    (point,) = [each for each in found["operating_curve"]["test"] if each["threshold"] == rule.threshold]
    assert totals.tolist() == [point["seizures_found"], point["false_alarms"]]
    assert len(pd.read_csv(Path(found["folder"], "by_false_alarm.csv"))) == point["false_alarms"]
    assert f"is at least {rule.threshold:.4g}" in Path(found["report"]).read_text()


def test_a_budget_that_cannot_be_shown_warns_and_one_without_rates_is_refused(ward, finished_study, capfd, tmp_path):
    api.load_model("ward", workspace=ward, max_false_alarms=1)
    warning = "8.0 hours cannot show at most 1 false alarm a day with 90% confidence. That takes 56"
    assert warning in capfd.readouterr().err
    notes = api.export("ward", tmp_path / "quiet", workspace=ward, max_false_alarms=1)["notes"]
    assert "".join([*notes, capfd.readouterr().err]).count(warning) == 1
    for name, budget, words in (
        ("ward", -1, "0 or more"),
        ("ward", "2", "a number"),
        (finished_study.folder, 2, "adapt"),
    ):
        with pytest.raises(api.InputError, match=words):
            api.load_model(name, workspace=ward, max_false_alarms=budget)


def test_labels_mend_a_model_that_misses_and_it_knows_its_parent(ward, faint, tmp_path):
    options = ("--data", faint, "--out", tmp_path / "new", "--workspace", tmp_path)
    found = run_json("adapt", ward / "studies/ward", *options, "--fine-tune")
    before, after = found["before"]["metrics"], found["after"][found["change"]]["metrics"]
    assert after["seizures_found"] > before["seizures_found"]
    assert found["after"]["fine-tuned"]["metrics"]["auroc"] != before["auroc"]
    saved = json.loads((tmp_path / "new/model.json").read_text())
    (parent,) = saved["parents"]
    assert parent["fingerprint"] == found["parent"]["fingerprint"] != found["model"]["fingerprint"]
    assert len(set(saved["members"][0]["training"]["files"]) - set(parent["files"])) == 6
    assert (
        len(api.evaluate(tmp_path / "new", api.Data(data=faint, subjects="sim01"), workspace=tmp_path)["trained_on"])
        == 2
    )


def test_unlabelled_recordings_give_a_table_to_review_that_becomes_their_labels(ward, faint, tmp_path):
    data, model = tmp_path / "data", ward / "studies/ward"
    shutil.copytree(faint / "sim01", data / "anna", ignore=shutil.ignore_patterns("*.txt"))
    with pytest.raises(api.InputError, match="needs labelled seizures"):
        api.adapt(model, data, tmp_path / "new", fine_tune=True, workspace=tmp_path)
    found = api.adapt(model, data, tmp_path / "new", workspace=tmp_path)
    assert (found["checked_on"], found["change"], found["labelled"]) == ("later hours", "none", False)
    assert api.load_model(tmp_path / "new").summary["fingerprint"] == found["parent"]["fingerprint"]
    with pytest.raises(api.InputError, match="doubtful"):
        api.describe(api.Data(data=data, annotations=tmp_path / "new/review.csv"), workspace=tmp_path)

    truth, table = api.describe(faint, workspace=tmp_path)["by_recording"], pd.read_csv(tmp_path / "new/review.csv")
    is_seizure = [
        any(row.onset < end and start < row.end for start, end in truth[Path(row.file).name]["seizures"])
        for row in table.itertuples()
    ]
    assert 2 <= sum(is_seizure) < len(table)
    table.assign(label=np.where(is_seizure, "seizure", "no seizure")).to_csv(tmp_path / "new/review.csv", index=False)
    labelled = api.Data(data=data, annotations=tmp_path / "new/review.csv")
    with pytest.raises(api.InputError, match=r"review\.csv"):
        api.adapt(model, labelled, tmp_path / "new", workspace=tmp_path)
    assert api.adapt(model, labelled, tmp_path / "newer", workspace=tmp_path)["dataset"]["seizures"] == sum(is_seizure)


def test_recordings_without_any_annotation_mark_the_figures(ward, faint, tmp_path):
    shutil.copytree(faint / "sim01", tmp_path / "data/anna", ignore=shutil.ignore_patterns("*.txt"))
    (tmp_path / "data/anna/sim01_01_events.tsv").write_text("onset\tduration\teventType\n100\t30\tsz\n")
    done = run_study("evaluate", ward / "studies/ward", "--data", tmp_path / "data", "--workspace", tmp_path)
    assert "Any real seizure in them is counted as a false alarm: sim01_02.edf" in done.stderr
    assert "`unlabelled`" in done.stderr
    assert "INCLUDES UNANNOTATED RECORDINGS" in done.stdout
    assert "INCLUDES UNANNOTATED RECORDINGS" in next(tmp_path.glob("evaluations/*/figures/timeline.svg")).read_text()
