"""When a trial is pruned. All trials meet the folds in one order, so their running scores are paired."""

import statistics
from collections import defaultdict

FEWEST_RIVALS = 3


class RacingPruner:
    """Compares trials fold by fold. It is not an Optuna pruner, since Optuna does not run the trials."""

    def __init__(self) -> None:
        self._scores: dict[int, dict[int, float]] = defaultdict(dict)  # fold -> trial -> running score
        self._leader: tuple[float, int] | None = None

    def record(self, trial: int, fold: int, score: float) -> None:
        self._scores[fold][trial] = score

    def finish(self, trial: int, score: float) -> None:
        if self._leader is None or score > self._leader[0]:
            self._leader = (score, trial)

    def should_prune(self, trial: int, fold: int) -> bool:
        """Whether it is outside the best sixth of those that came this far, and behind the best complete trial."""
        scores = self._scores[fold]
        rivals = [score for rival, score in scores.items() if rival != trial]
        if trial not in scores or len(rivals) < FEWEST_RIVALS or self._leader is None:
            return False
        return scores[trial] < min(
            statistics.quantiles(rivals, n=6, method="inclusive")[-1], scores.get(self._leader[1], 0.0)
        )
