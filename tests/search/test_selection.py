"""Ensembles and recommendations, on made-up out-of-fold predictions."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit, log_expit, logit
from sklearn.metrics import roc_auc_score

from pipelines.metrics.operating_point import OperatingPoint
from pipelines.models.calibration import PENALTY, Calibration, blend, weigh_members
from study.analysis.recommendation import recommend
from study.search.journal import Configuration, TrialRecord
from study.search.selection import MOST_MEMBERS, select_models

SUBJECTS, ROWS = 12, 200


def examples(random):
    labels = (random.random(SUBJECTS * ROWS) < 0.3).astype(int)
    subjects = np.repeat(np.arange(SUBJECTS), ROWS)
    return pd.DataFrame({"subject": subjects, "fold": subjects % 4, "label": labels, "weight": 1.0, "duration": 1})


def outputs(table, skills, random, scales=None):
    """Each model errs in its own way, and has its own scale."""
    odds = np.outer(skills, table["label"] - 0.5) + random.normal(size=(len(skills), len(table)))
    return expit(odds * (1 if scales is None else np.array(scales)[:, None]))


def chosen(table, probabilities, states=None):
    trials = [
        TrialRecord(
            "s", number, state, Configuration({"n": number}), roc_auc_score(table["label"], each), [], None, 0, 0
        )
        for number, (each, state) in enumerate(
            zip(probabilities, states or ["complete"] * len(probabilities), strict=True)
        )
    ]
    return select_models(trials, lambda each: table.assign(probability=probabilities[each.params["n"]]), "auroc")


def auroc_on(model, table, probabilities):
    return roc_auc_score(
        table["label"], blend(model.calibrations, [probabilities[trial.number] for trial in model.trials])
    )


def test_a_calibration_minimises_the_balanced_weighted_log_loss():
    random = np.random.default_rng(0)
    table = examples(random)
    table = table.assign(probability=outputs(table, [1], random, [3])[0], weight=random.uniform(1, 5, len(table)))
    odds, signs = logit(table["probability"]), 2 * table["label"] - 1
    weights = table["weight"] / table.groupby("label")["weight"].transform("sum") / 2

    def loss(line):
        return -weights @ log_expit(signs * (line[0] * odds + line[1])) + PENALTY * (line[0] * odds.std()) ** 2 / 2

    found = Calibration.fitted(table)
    assert [found.slope, found.intercept] == pytest.approx(minimize(loss, [1, 0]).x, abs=1e-3)
    assert found.slope == pytest.approx(1 / 3, rel=0.15)


@pytest.mark.parametrize("seed", range(5))
def test_a_blend_ranks_as_the_weighted_calibrated_mean_and_keeps_the_members_level(seed):
    random = np.random.default_rng(seed)
    table, weights = examples(random), random.uniform(0.1, 1, 4)
    odds = logit(outputs(table, random.uniform(1, 2, 4), random, [0.05, 0.3, 1, 2])) + random.normal(size=(4, 1))
    tables = [table.assign(probability=each) for each in expit(odds)]
    lines, shares = weigh_members(tables, weights)
    blended = logit(blend(lines, expit(odds)))
    calibrated = weights @ [Calibration.fitted(each).log_odds(each["probability"]) for each in tables]
    assert np.corrcoef(blended, calibrated)[0, 1] == pytest.approx(1)
    assert (shares.sum(), blended.mean()) == pytest.approx((1, shares @ odds.mean(axis=1)), abs=1e-5)


def test_a_hard_validation_subject_does_not_move_the_output_for_other_subjects():
    """Or the outer folds of a nested study would differ in level, whoever they test."""
    random = np.random.default_rng(0)
    table = examples(random)
    easy, new = outputs(table, [2] * 3, random), outputs(table, [2] * 3, random)
    hard = expit(logit(easy) + 5 * (table["subject"] < 2).to_numpy())
    first, second = (logit(blend(chosen(table, each)["ensemble"].calibrations, [new[0]] * 3)) for each in (easy, hard))
    assert first == pytest.approx(second, abs=0.02)


def test_equally_good_trials_on_different_scales_are_all_averaged_and_beat_the_best():
    random, skills, scales = np.random.default_rng(0), [0.8] * 14, [3, 0.05] * 7
    table, new = examples(random), examples(random)
    models, later = chosen(table, outputs(table, skills, random, scales)), outputs(new, skills, random, scales)
    assert models["ensemble"].trials[0] == models["best"].trials[0]
    assert models["ensemble"].weights == pytest.approx([1 / MOST_MEMBERS] * MOST_MEMBERS, abs=0.03)
    assert auroc_on(models["ensemble"], new, later) > auroc_on(models["best"], new, later) + 0.2


def test_trials_that_share_a_fault_do_not_dilute_a_far_better_one():
    random = np.random.default_rng(0)
    table = examples(random)
    good, poor = outputs(table, [2.5, 1], random)
    assert len(chosen(table, [*[poor] * 9, good])["ensemble"].trials) == 1


def test_a_trial_that_is_somewhat_worse_joins_with_less_weight():
    random = np.random.default_rng(0)
    table = examples(random)
    first, second = chosen(table, outputs(table, [1.5, 1.2], random))["ensemble"].weights
    assert 0.05 < second < first / 3


def test_only_complete_trials_join_and_a_constant_one_does_no_harm():
    random = np.random.default_rng(0)
    table = examples(random)
    probabilities = [*outputs(table, [0.5, 0.5, 5], random), np.ones(len(table))]
    ensemble = chosen(table, probabilities, ["complete", "complete", "pruned", "complete"])["ensemble"]
    assert sorted(trial.number for trial in ensemble.trials) == [0, 1, 3]
    assert ensemble.weights[-1] == pytest.approx(0, abs=0.01)
    assert np.isfinite(ensemble.out_of_fold["probability"]).all()


def recommendation(models, subjects_known=True):
    return recommend([{role: (model, OperatingPoint(0.5)) for role, model in models.items()}], "auroc", subjects_known)


def test_a_real_gain_is_told_from_the_reference_by_subject_or_by_fold():
    random = np.random.default_rng(0)
    table = examples(random)
    models = chosen(table, outputs(table, [1] * 5, random))
    found = recommendation(models)
    assert (found.model, found.compared, found.differs_from_reference) == ("ensemble", SUBJECTS, True)
    ours, theirs = (
        np.mean(
            [
                roc_auc_score(rows["label"], rows["probability"])
                for _, rows in models[role].out_of_fold.groupby("subject")
            ]
        )
        for role in ("ensemble", "reference")
    )
    assert found.validation_gain == pytest.approx(ours - theirs)
    assert recommendation(models, subjects_known=False).compared == 4


def test_the_reference_alone_is_recommended_as_the_best_trial():
    random = np.random.default_rng(0)
    table = examples(random)
    found = recommendation(chosen(table, outputs(table, [1], random)))
    assert (found.model, found.validation_gain, found.differs_from_reference) == ("best", 0, False)
