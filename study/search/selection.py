"""Choosing the models that a search hands over, from out-of-fold predictions alone."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from pipelines.errors import StudyError
from pipelines.evaluation.blending import Calibration, blend
from pipelines.evaluation.metrics import BY_PERSON_METRICS, RANKING_METRICS
from pipelines.evaluation.scoring import ranking_metrics
from study.search.journal import Configuration, TrialRecord, ranked_trials

MOST_MEMBERS = 10
# The best validation score is partly luck, so more members are kept while they lose less than this share of what that
# score lacks of 1.
TOLERANCE = 0.15
OutOfFold = Callable[[Configuration], pd.DataFrame]


@dataclass(frozen=True)
class ChosenModel:
    """One trial, or an ensemble of trials with the best first."""

    trials: list[TrialRecord]
    out_of_fold: pd.DataFrame
    calibrations: Sequence[Calibration] = ()  # of an ensemble's members
    weights: Sequence[float] = (1.0,)  # each member's share of the spread of the calibrated outputs

    def combine(self, probabilities: Sequence[ArrayLike]) -> NDArray[np.float32]:
        """Its output, given that of each of its trials."""
        return blend(self.calibrations, probabilities) if self.calibrations else np.asarray(probabilities[0])


def choose_ensemble(trials: Sequence[TrialRecord], out_of_fold: OutOfFold, metric: str) -> ChosenModel:
    """The best complete trials: as many as can be averaged without a clear loss in validation."""
    ranked = ranked_trials(trials)[:MOST_MEMBERS]
    tables = [out_of_fold(trial.configuration) for trial in ranked]
    calibrations, outputs = list(map(Calibration.fitted, tables)), [table["probability"] for table in tables]
    blends = {
        size: tables[0].assign(probability=blend(calibrations[:size], outputs[:size]))
        for size in range(1, len(ranked) + 1)
    }
    # The other metrics turn on a threshold, which makes them too jumpy for this.
    ranking = metric if metric in (*RANKING_METRICS, *BY_PERSON_METRICS) else "auprc"
    scores = {size: ranking_metrics(table)[ranking] or 0 for size, table in blends.items()}
    highest = max(scores.values())
    size = max(size for size, score in scores.items() if score >= highest - TOLERANCE * max(1 - highest, 0))
    spreads = np.array([calibrations[index].log_odds(outputs[index]).std() for index in range(size)]) + 1e-12
    return ChosenModel(ranked[:size], blends[size], calibrations[:size], (spreads / spreads.sum()).tolist())


def choose_models(trials: Sequence[TrialRecord], out_of_fold: OutOfFold, metric: str) -> dict[str, ChosenModel]:
    """By role: the `best` trial, the `reference` unless it failed, and the `ensemble`."""
    if not trials:
        raise StudyError("Time ran out, and every trial so far had failed. Run it without --timeout to see why.")
    if not (ranked := ranked_trials(trials)):
        reason, count = Counter(trial.error for trial in trials).most_common(1)[0]
        raise StudyError(f"No trial finished every fold. {count} of {len(trials)} failed with: {reason}")
    singles = {"best": ranked[0], "reference": min(trials, key=lambda trial: trial.number)}
    return {
        role: ChosenModel([trial], out_of_fold(trial.configuration))
        for role, trial in singles.items()
        if trial.state == "complete"
    } | {"ensemble": choose_ensemble(trials, out_of_fold, metric)}
