"""When a trial is hopeless. All trials meet the folds in one order, so their running scores are paired."""

import statistics
from collections import defaultdict
from collections.abc import Sequence

from study.search.journal import TrialRecord

FEWEST_RIVALS = 4


class Race:
    def __init__(self) -> None:
        self._scores: dict[int, dict[int, float]] = defaultdict(dict)  # fold -> trial -> running score
        self._leader: tuple[float, int] | None = None

    def record(self, trial: int, fold: int, score: float) -> None:
        self._scores[fold][trial] = score

    def finish(self, trial: int, score: float) -> None:
        if self._leader is None or score > self._leader[0]:
            self._leader = (score, trial)

    def is_hopeless(self, trial: int, fold: int) -> bool:
        """Outside the best quarter of those who came this far, and behind the best finished trial at the same point."""
        scores = self._scores[fold]
        rivals = [score for rival, score in scores.items() if rival != trial]
        if trial not in scores or len(rivals) < FEWEST_RIVALS or self._leader is None:
            return False
        return scores[trial] < min(
            statistics.quantiles(rivals, n=4, method="inclusive")[-1], scores.get(self._leader[1], 0.0)
        )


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
        trial.candidate.key: (trial, trial.score + shifts[len(trial.folds)])
        for trial in sorted(trials, key=lambda trial: trial.state == "complete")
        if trial.score is not None and len(trial.folds) in shifts
    }
    return sorted(scores.values(), key=lambda pair: pair[0].number)
