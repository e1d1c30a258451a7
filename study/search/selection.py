"""Choosing the models that a search hands over, from out-of-fold predictions alone."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipelines.errors import StudyError
from pipelines.metrics.curve import BY_SUBJECT_METRICS, RANKING_METRICS, ranking_metrics
from pipelines.models.calibration import Calibration, blend, weigh_members
from pipelines.models.cost import Cost, total_cost
from study.search.journal import Configuration, TrialRecord, ranked_trials

MOST_MEMBERS = 10
# A member's weight falls with this power of its validation error. On the CHB-MIT excerpts, 4 to 8 did equally well.
ERROR_POWER = 6
ERROR_FLOOR = 0.01  # added to every error, since the ratio of two tiny ones is luck
LEAST_WEIGHT = 0.02  # beside the best trial's. A lighter member is not worth its time in scoring
OutOfFold = Callable[[Configuration], pd.DataFrame]


@dataclass(frozen=True)
class Selection:
    """The trials that are to be a model's members, with the best first, and what they predict together."""

    trials: list[TrialRecord]
    out_of_fold: pd.DataFrame
    calibrations: Sequence[Calibration] = ()  # of an ensemble's members
    weights: Sequence[float] = (1.0,)  # each member's share of the spread of the calibrated outputs

    @property
    def search(self) -> str:
        return self.trials[0].search


def _error(out_of_fold: pd.DataFrame, metric: str) -> float:
    # The other metrics turn on a threshold, which makes them too jumpy for this.
    ranking = metric if metric in (*RANKING_METRICS, *BY_SUBJECT_METRICS) else "auprc"
    return 1 - (ranking_metrics(out_of_fold)[ranking] or 0) + ERROR_FLOOR


def select_ensemble(
    trials: Sequence[TrialRecord], out_of_fold: OutOfFold, metric: str, limit: Cost = Cost()
) -> Selection:
    """The best complete trials, which count alike if their validation errors are close, and hardly at all if far."""
    ranked: list[TrialRecord] = []
    for trial in ranked_trials(trials):
        if not ranked or (
            len(ranked) < MOST_MEMBERS and total_cost(each.cost for each in (*ranked, trial)).within(limit)
        ):
            ranked.append(trial)
    tables = [out_of_fold(trial.configuration) for trial in ranked]
    errors = np.array([_error(table, metric) for table in tables])
    weights = np.minimum(errors[0] / errors, 1) ** ERROR_POWER
    members = np.flatnonzero(weights >= LEAST_WEIGHT)
    tables = [tables[index] for index in members]
    calibrations, shares = weigh_members(tables, weights[members])
    blended = tables[0].assign(probability=blend(calibrations, [table["probability"] for table in tables]))
    return Selection([ranked[index] for index in members], blended, calibrations, shares.tolist())


def select_models(
    trials: Sequence[TrialRecord], out_of_fold: OutOfFold, metric: str, limit: Cost = Cost()
) -> dict[str, Selection]:
    """By role: the `best` trial, the `reference` unless it failed, and the `ensemble`."""
    if not trials:
        raise StudyError("Time ran out, and every trial so far had failed. Run it without --timeout to see why.")
    if not (ranked := ranked_trials(trials)) and (costs := [trial.cost for trial in trials if trial.beyond_limit]):
        least = Cost(*(min(filter(None, each), default=None) for each in zip(*costs, strict=True)))
        raise StudyError(
            f"No trial stayed within the limit of {limit}. The least that any needed is {least}. Raise --trials, or "
            "start a study with a higher limit or a smaller space."
        )
    if not ranked:
        reason, count = Counter(trial.error for trial in trials).most_common(1)[0]
        raise StudyError(f"No trial finished every fold. {count} of {len(trials)} failed with: {reason}")
    singles = {"best": ranked[0], "reference": min(trials, key=lambda trial: trial.number)}
    return {
        role: Selection([trial], out_of_fold(trial.configuration))
        for role, trial in singles.items()
        if trial.state == "complete"
    } | {"ensemble": select_ensemble(trials, out_of_fold, metric, limit)}
