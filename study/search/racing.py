"""Comparing a trial with the leaders on the folds that it has run, whichever those are, as SMAC does."""

import statistics
from collections.abc import Sequence

from study.search.journal import FoldReport, TrialRecord, ranked_trials

LEADERS = 10  # the most that an ensemble takes
FEWEST_LEADERS = 3


def _pooling_gain(folds: Sequence[FoldReport], metric: str) -> float:
    """The folds' pooled score less their mean one. It is negative where their models' outputs differ in level."""
    scores = [report.metrics[metric] for report in folds if metric in report.metrics]
    return folds[-1].pooled[metric] - statistics.fmean(scores) if scores and metric in folds[-1].pooled else 0


def _lead(folds: Sequence[FoldReport], others: Sequence[TrialRecord], metric: str) -> float | None:
    """By how much these folds' scores exceed the others' on the same folds; None if no fold has a score.

    A trial's final score is pooled, so what it has gained or lost by pooling as many folds counts too.
    """
    own = {report.fold: report.metrics[metric] for report in folds if metric in report.metrics}
    differences = [
        own[report.fold] - report.metrics[metric]
        for other in others
        for report in other.folds
        if report.fold in own and metric in report.metrics
    ]
    if not differences:
        return None
    usual_gain = statistics.fmean(_pooling_gain(other.folds[: len(folds)], metric) for other in others)
    return statistics.fmean(differences) + _pooling_gain(folds, metric) - usual_gain


def estimated_scores(trials: Sequence[TrialRecord], metric: str) -> list[tuple[TrialRecord, float]]:
    """Each distinct configuration's score over all folds.

    Folds differ in difficulty, so a pruned trial gets the leaders' mean score plus its lead over them.
    """
    complete = ranked_trials(trials)
    leaders, scores = complete[:LEADERS], {}
    level = statistics.fmean(leader.score or 0 for leader in leaders) if leaders else 0
    for trial in trials:
        if trial.state == "pruned" and (lead := _lead(trial.folds, leaders, metric)) is not None:
            scores[trial.configuration.key] = (trial, level + lead)
    scores |= {trial.configuration.key: (trial, trial.score or 0) for trial in complete}
    return sorted(scores.values(), key=lambda pair: pair[0].number)


class PairedPruner:
    """Prunes a trial that is behind the leaders. It is not an Optuna pruner, as those need one order of folds."""

    def __init__(self, metric: str) -> None:
        self.metric = metric
        self._leaders: list[TrialRecord] = []

    def add(self, trial: TrialRecord) -> None:
        """Take note of a finished trial."""
        self._leaders = ranked_trials([*self._leaders, trial])[:LEADERS]

    def should_prune(self, trial: int, folds: Sequence[FoldReport]) -> bool:
        """Whether it is behind the leaders' mean. Until an ensemble has enough members, the last will do."""
        if len(self._leaders) < FEWEST_LEADERS:
            return False
        lead = _lead(folds, self._leaders if len(self._leaders) == LEADERS else self._leaders[-1:], self.metric)
        return lead is not None and lead < 0
