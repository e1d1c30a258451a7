"""A model that reads each subject against their own baseline, as a user meets it."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from pipelines.datasets.channels import BIPOLAR_PAIRS
from pipelines.datasets.simulated.detection import WardCohort, write_cohort
from pipelines.datasets.simulated.waveforms import Subject, add_artefacts, add_seizure, add_sleep, background
from study import api
from tests.running import QUICK, run_json, run_study

pytestmark = pytest.mark.slow
RATE, CHANNELS, MINUTE = 128, 6, 60
WARD = WardCohort(8, 2, 2400, CHANNELS, RATE, seizures=2, seizure_share=0.04)  # as in the fixture


def eeg(minutes, seed=0, asleep=None, seizure=None):
    random = np.random.default_rng(seed)
    subject = Subject.draw(random, CHANNELS, RATE)
    signal = background(random, subject, minutes * MINUTE * RATE)
    add_artefacts(random, subject, signal)
    for add, stretch in ((add_sleep, asleep), (add_seizure, seizure)):
        if stretch:
            add(random, subject, signal[:, stretch[0] * MINUTE * RATE : stretch[1] * MINUTE * RATE])
    return 25 * signal


def scored(ward, samples, **options):
    return api.load_model("ward", workspace=ward).predict(samples, RATE, BIPOLAR_PAIRS[:CHANNELS], **options)


def alarms(scores):
    return (np.diff(scores["flagged"].astype(int), prepend=0) == 1).sum()


def test_the_test_evaluate_and_predict_give_the_same_probabilities_and_name_their_sources(ward, tmp_path):
    result = json.loads((ward / "studies/ward/result.json").read_text())
    subject, common = result["protocol"]["test"][0], {"workspace": ward, "model": "best"}
    files = [f"{subject}_01.edf", f"{subject}_02.edf"]
    tested = pd.read_csv(ward / "studies/ward/predictions.csv").query("subject == @subject")["probability"]
    evaluated = api.evaluate("ward", api.Data(data=ward / "data", subjects=subject), **common)
    predicted = api.predict("ward", [ward / "data" / subject / name for name in reversed(files)], tmp_path, **common)
    outputs = (
        pd.read_csv(f"{evaluated['folder']}/predictions.csv"),
        pd.concat(pd.read_csv(each["probabilities"]) for each in reversed(predicted["recordings"])),
    )
    for table in outputs:
        np.testing.assert_allclose(table["probability"], tested, atol=2e-3)
    assert result["baselines"][subject] == evaluated["baselines"][subject] == files
    assert [each["baseline"] for each in predicted["recordings"]] == [files, files]


def test_the_chosen_trials_are_trained_again_on_their_false_alarms(ward, tmp_path):
    """The fixture's own model may raise none, so this one is hardly trained."""
    options = *QUICK, "--trials", 1, "--background-minutes", 2
    done = run_study("launch", *options, "--data", ward / "data", "--name", "ward", "--workspace", tmp_path)
    said = " ".join((done.stderr + done.stdout).split())
    assert said.index("Looking for false alarms") < said.index("Training 1/1") < said.index("Validating 6/6")
    assert "cannot know its false alarms" not in (tmp_path / "studies/ward/report.html").read_text()
    assert not any(store["removed"] for store in api.stores(remove_unused=True, workspace=tmp_path))
    assert len([each for each in tmp_path.glob("studies/ward/state/folds/*") if any(each.iterdir())]) == 1


def test_sleep_and_a_change_of_gain_raise_no_more_alarms_than_waking(ward):
    counts = np.zeros(3)
    for seed in range(3):
        waking = eeg(180, seed)
        changed = waking * np.where(np.arange(waking.shape[1]) < 100 * MINUTE * RATE, 1, 4).astype(np.float32)
        counts += [alarms(scored(ward, each)) for each in (waking, eeg(180, seed, asleep=(40, 160)), changed)]
    assert counts.max() == counts[0]
    assert "the baseline rose" in " ".join(scored(ward, changed).attrs["warnings"])
    assert "the baseline rose" not in " ".join(scored(ward, waking).attrs["warnings"])


@pytest.mark.parametrize(("minutes", "onset"), [(40, 0), (44, 2), (70, 30), (180, 60)])
def test_a_40_minute_seizure_is_flagged_or_warned_of(ward, minutes, onset):
    scores = scored(ward, eeg(minutes, seizure=(onset, onset + 40)))
    share = scores["flagged"][onset * MINUTE : (onset + 40) * MINUTE].mean()
    assert share > 0.5 or (minutes < 47 and (share or "--baseline FILE" in " ".join(scores.attrs["warnings"])))


def test_quiet_eeg_reveals_a_seizure_that_fills_its_clip(ward):
    samples = eeg(30, seizure=(10, 30))
    quiet, clip = samples[:, : 5 * MINUTE * RATE], samples[:, 20 * MINUTE * RATE : (20 * MINUTE + 50) * RATE]
    alone, helped = scored(ward, clip), scored(ward, clip, baseline=quiet)
    assert "no honest baseline" in " ".join(alone.attrs["warnings"])
    assert helped["flagged"].all()
    assert helped["probability"].mean() > alone["probability"].mean()
    assert helped.attrs["baseline"] == {"array": ["baseline"]}
    assert "No seizure was found, but" in " ".join(scored(ward, quiet).attrs["warnings"])


def test_no_seizure_is_never_answered_in_silence_where_all_of_it_could_be_one(ward, tmp_path):
    quiet = eeg(130)
    assert "No seizure was found, but" in " ".join(scored(ward, quiet).attrs["warnings"])
    louder = scored(ward, quiet[:, : 300 * RATE], baseline=10 * quiet[:, -300 * RATE :])
    assert "--baseline is far louder" in " ".join(louder.attrs["warnings"])
    file = ward / "data/sim01/sim01_01.edf"
    assert "is one of them" in " ".join(api.predict("ward", file, tmp_path, baseline=file, workspace=ward)["warnings"])


def test_the_baseline_option_is_one_subjects(ward, tmp_path):
    first, second = (ward / "data" / name / f"{name}_01.edf" for name in ("sim01", "sim02"))
    options = ("--baseline", first.with_name("sim01_02.edf"), "--out", tmp_path, "--workspace", ward)
    assert "seem to be of several" in run_study("predict", "ward", first, second, *options, expect=2).stderr
    assert run_json("predict", "ward", first, *options)["recordings"][0]["baseline"] == ["sim01_02.edf"]


def test_a_study_of_cut_out_clips_does_without_and_cannot_know_its_false_alarms(tmp_path):
    data = write_cohort(tmp_path / "data", replace(WARD, recordings=1, seconds=40, seizures=1, seizure_share=0.3))
    options = ("--method", "invariant_cnn", "--trials", 1, "--folds", 2, "--set", "steps=10", "--name", "clips")
    done = run_study("launch", *options, "--data", data, "--workspace", tmp_path)
    result = json.loads((tmp_path / "studies/clips/result.json").read_text())
    assert result["best"]["params"]["baseline"] == "none"
    assert "does without a baseline" in result["warnings"][0]
    assert "does without a baseline" in " ".join(done.stderr.split())
    assert "too little continuous background for a daily rate" in done.stdout
    assert "cannot know its false alarms" in (tmp_path / "studies/clips/report.html").read_text()


def test_a_users_estimator_gets_a_baseline_without_a_second_copy_of_its_features(ward, tmp_path):
    method = tmp_path / "own.yaml"
    method.write_text("class: sklearn.linear_model:LogisticRegression\nparameters: {C: 1.0}\n")
    sizes = []
    for setting in ("baseline=none", "baseline=[none,subject]"):
        api.prepare(str(method), data=ward / "data", search=api.Search(set=(setting,)), workspace=tmp_path)
        sizes.append(sum(store["bytes"] for store in api.stores(workspace=tmp_path)))
    assert sizes[0] < sizes[1] < 1.1 * sizes[0]


def test_shuffled_labels_test_at_chance_with_a_baseline(tmp_path):
    cohort = replace(WARD, people=10, recordings=1, seconds=4000, channels=2, seizures=30, seizure_share=0.3)
    data = write_cohort(tmp_path / "data", replace(cohort, seizure_strength=0, asleep=(1500, 4000)))
    options = ("--method", "invariant_cnn", "--trials", 1, "--folds", 2, "--set", "steps=100", "--test-subjects")
    result = run_json("launch", *options, "sim01,sim02,sim03,sim04", "--data", data, "--workspace", tmp_path)
    assert result["best"]["params"]["baseline"] == "subject"
    assert result["best"]["test"]["auroc"] == pytest.approx(0.5, abs=0.08)
