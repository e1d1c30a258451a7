"""What a pruned trial would have scored."""

import statistics
from collections import defaultdict
from collections.abc import Sequence

from study.search.journal import TrialRecord


def estimated_scores(trials: Sequence[TrialRecord], metric: str) -> list[tuple[TrialRecord, float]]:
    """Each distinct configuration's score over all folds.

    Folds differ in difficulty, so a pruned trial's score is shifted by what complete trials gained from there on.
    """
    gains = defaultdict(list)  # folds run -> gains
    for trial in trials:
        for count, fold in enumerate(trial.folds if trial.state == "complete" else (), start=1):
            if metric in fold.pooled:
                gains[count].append(trial.folds[-1].pooled[metric] - fold.pooled[metric])
    shifts = {count: statistics.fmean(values) for count, values in gains.items()}
    scores = {
        trial.configuration.key: (trial, trial.score + shifts[len(trial.folds)])
        for trial in sorted(trials, key=lambda trial: trial.state == "complete")
        if trial.score is not None and len(trial.folds) in shifts
    }
    return sorted(scores.values(), key=lambda pair: pair[0].number)
