"""Which parameters explain the scores of the trials that the search ran anyway."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from pipelines.spaces.parameter import Value
from study.analysis.markup import Table, count
from study.search.journal import TrialRecord

FEWEST_TRIALS = 12
TRIALS_A_PARAMETER = 2
TREES = 64
# A parameter that does nothing beats every one of these shuffled columns about once in 20 searches.
DECOYS = 19
LEAST_EXPLAINED = 0.1


def estimated_scores(trials: Sequence[TrialRecord], metric: str) -> list[tuple[TrialRecord, float]]:
    """Each distinct configuration's score over all folds.

    Folds differ in difficulty, so a pruned trial's score is shifted by what complete trials gained from there on.
    """
    complete = [trial for trial in trials if trial.state == "complete"]
    scores = {}
    for trial in sorted(trials, key=lambda trial: trial.state == "complete"):
        shifts = [
            other.folds[-1].pooled[metric] - other.folds[len(trial.folds) - 1].pooled[metric]
            for other in complete
            if metric in other.folds[len(trial.folds) - 1].pooled
        ]
        if trial.score is not None and shifts:
            scores[trial.candidate.key] = (trial, trial.score + float(np.mean(shifts)))
    return sorted(scores.values(), key=lambda pair: pair[0].number)


def _coded(values: Sequence[Value]) -> NDArray[np.float32]:
    """Trees use only the order of values, so ranks serve for linear and log scales alike."""
    numeric = all(isinstance(value, int | float) for value in values)
    return np.unique(np.array(values if numeric else list(map(str, values))), return_inverse=True)[1].astype(np.float32)


def _permutation_losses(inputs: NDArray[np.float32], scores: NDArray[np.float64]) -> tuple[NDArray[np.float64], float]:
    """How much a forest's error on unseen trials grows when each column is shuffled, and its R² on them."""
    from sklearn.ensemble import RandomForestRegressor

    forest = RandomForestRegressor(TREES, min_samples_leaf=2, oob_score=True, random_state=0).fit(inputs, scores)
    random, columns = np.random.default_rng(0), np.arange(inputs.shape[1])
    losses = np.zeros(len(columns))
    for tree, seen in zip(forest.estimators_, forest.estimators_samples_, strict=True):
        unseen = np.setdiff1d(np.arange(len(scores)), seen)
        if len(unseen):
            copies = np.tile(inputs[unseen], (len(columns) + 1, 1, 1))
            copies[columns, :, columns] = inputs[random.integers(len(scores), size=len(unseen))].T
            errors = (tree.predict(copies.reshape(-1, len(columns))).reshape(len(copies), -1) - scores[unseen]) ** 2
            losses += (errors[:-1] - errors[-1]).mean(axis=1)
    return losses, float(forest.oob_score_)


def importance(searches: Sequence[Sequence[TrialRecord]], metric: str) -> dict[str, Any]:
    """`parameters` in order of their share; or none, and the `reason`."""
    by_search = [scored for trials in searches if (scored := estimated_scores(trials, metric))]
    trials = [trial.candidate.params for scored in by_search for trial, _ in scored]
    columns = {name: _coded([params[name] for params in trials]) for name in (trials[0] if trials else ())}
    columns = {name: column for name, column in columns.items() if column.any()}
    nothing: dict[str, Any] = {"trials": len(trials), "explained": None, "parameters": []}
    needed = max(FEWEST_TRIALS, TRIALS_A_PARAMETER * len(columns))
    if len(trials) < needed:
        scored_text = count(len(trials), "distinct configuration")
        return nothing | {"reason": f"Too few trials to rank the parameters: {scored_text}, where {needed} are needed."}
    # Ranks keep a few collapsed trials from deciding everything, and put outer folds on one scale.
    scores = np.concatenate(
        [scipy.stats.rankdata([score for _, score in each]) / (len(each) + 1) for each in by_search]
    )
    if not columns or np.ptp(scores) == 0:
        return nothing | {"reason": "The trials do not differ in their scores or settings, so nothing can be ranked."}
    random, real = np.random.default_rng(0), list(columns.values())
    decoys = [random.permutation(real[index % len(real)]) for index in range(DECOYS)]
    losses, explained = _permutation_losses(np.column_stack([*real, *decoys]), scores)
    own = np.maximum(losses[: len(real)], 0)
    if explained < LEAST_EXPLAINED or not own.any():
        reason = f"The settings of these {len(trials)} trials do not predict their scores. More trials may show more."
        return nothing | {"explained": explained, "reason": reason}
    ranked = sorted(zip(columns, own, strict=True), key=lambda pair: -pair[1])
    chance = max(losses[len(real) :].max(), 0)
    parameters = [
        {"parameter": name, "share": float(loss / own.sum()), "within_noise": bool(loss <= chance)}
        for name, loss in ranked
    ]
    return {"trials": len(trials), "explained": explained, "parameters": parameters, "reason": None}


def importance_table(found: dict[str, Any]) -> Table:
    rows = [
        [entry["parameter"], f"{entry['share']:.0%}", "within the noise" if entry["within_noise"] else "matters"]
        for entry in found["parameters"]
    ]
    return Table(f"Importance over {found['trials']} trials of the search", ["Parameter", "Share", "Verdict"], rows)
