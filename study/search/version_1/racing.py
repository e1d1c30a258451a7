"""When a trial is pruned. All trials meet the folds in one order, so their running scores are paired."""

import statistics
from collections import defaultdict
from collections.abc import Sequence

from study.search.journal import FoldReport, TrialRecord

FEWEST_RIVALS = 3


class RacingPruner:
    """Compares trials fold by fold. It is not an Optuna pruner, since Optuna does not run the trials."""

    def __init__(self, metric: str) -> None:
        self.metric = metric
        self._scores: dict[int, dict[int, float]] = defaultdict(dict)  # fold -> trial -> running score
        self._leader: tuple[float, int] | None = None

    def add(self, trial: TrialRecord) -> None:
        """Take note of a finished trial."""
        self._record(trial.number, trial.folds)
        if (
            trial.state == "complete"
            and trial.score is not None
            and (not self._leader or trial.score > self._leader[0])
        ):
            self._leader = (trial.score, trial.number)

    def _record(self, trial: int, folds: Sequence[FoldReport]) -> None:
        for report in folds:
            if self.metric in report.pooled:
                self._scores[report.fold][trial] = report.pooled[self.metric]

    def should_prune(self, trial: int, folds: Sequence[FoldReport]) -> bool:
        """Whether it is outside the best sixth of those that came this far, and behind the best complete trial."""
        self._record(trial, folds)
        fold = folds[-1].fold
        scores = self._scores[fold]
        rivals = [score for rival, score in scores.items() if rival != trial]
        if trial not in scores or len(rivals) < FEWEST_RIVALS or self._leader is None:
            return False
        return scores[trial] < min(
            statistics.quantiles(rivals, n=6, method="inclusive")[-1], scores.get(self._leader[1], 0.0)
        )
