"""Comparing a trial with the leaders on the folds that it has run, whichever those are, as SMAC does."""

import math
import statistics
from collections.abc import Collection, Sequence

import numpy as np
from scipy.special import stdtrit

from study.search.journal import FoldReport, TrialRecord, ranked_trials

LEADERS = 10  # the most that an ensemble takes
FEWEST_LEADERS = 3
CONFIDENCE = 0.9  # that a trial will end behind the leaders, at each look


def _pooling_gain(folds: Sequence[FoldReport], metric: str) -> float:
    """The folds' pooled score less their mean one. It is negative where their models' outputs differ in level."""
    scores = [report.metrics[metric] for report in folds if metric in report.metrics]
    return folds[-1].pooled[metric] - statistics.fmean(scores) if scores and metric in folds[-1].pooled else 0


def _standing(trial_folds: Sequence[FoldReport], wanted: Collection[int], metric: str) -> float:
    """The mean score on the wanted folds. A final score is pooled, so the gain by pooling as many counts too."""
    scores = [report.metrics[metric] for report in trial_folds if report.fold in wanted and metric in report.metrics]
    return statistics.fmean(scores) + _pooling_gain(trial_folds[: len(wanted)], metric) if scores else math.nan


class _Leaders:
    """The best complete trials. Hundreds of others are compared with them, so each level is worked out once."""

    def __init__(self, trials: Sequence[TrialRecord], metric: str) -> None:
        self.trials, self.metric = ranked_trials(trials)[:LEADERS], metric
        self._levels: dict[frozenset[int], tuple[float, float] | None] = {}

    def _level(self, wanted: Collection[int]) -> tuple[float, float] | None:
        standings = np.array([_standing(leader.folds, wanted, self.metric) for leader in self.trials])
        errors = (standings - [leader.score or 0 for leader in self.trials])[known := np.isfinite(standings)]
        if not len(errors):
            return None
        deviation = errors.std(ddof=1) * math.sqrt(1 + 1 / len(errors)) if len(errors) > 1 else math.inf
        return standings[known].mean(), deviation

    def lead(self, folds: Sequence[FoldReport]) -> tuple[float, float] | None:
        """By how much a trial is ahead of the leaders' mean on its folds, and by how much that may mislead.

        The second is the deviation of the leaders' own standing on these folds from their final scores.
        """
        wanted = frozenset(report.fold for report in folds if self.metric in report.metrics)
        if wanted not in self._levels:
            self._levels[wanted] = self._level(wanted)
        if (level := self._levels[wanted]) is None:
            return None
        return _standing(folds, wanted, self.metric) - level[0], level[1]


def estimated_scores(trials: Sequence[TrialRecord], metric: str) -> list[tuple[TrialRecord, float]]:
    """Each distinct configuration's score over all folds.

    Folds differ in difficulty, so a pruned trial gets the leaders' mean score plus its lead over them.
    """
    complete = ranked_trials(trials)
    leaders, scores = _Leaders(complete, metric), {}
    level = statistics.fmean(leader.score or 0 for leader in leaders.trials) if leaders.trials else 0
    for trial in trials:
        if trial.state == "pruned" and (lead := leaders.lead(trial.folds)) is not None:
            scores[trial.configuration.key] = (trial, level + lead[0])
    complete += [trial for trial in trials if trial.state == "complete" and trial.beyond_limit]
    scores |= {trial.configuration.key: (trial, trial.score or 0) for trial in complete}
    return sorted(scores.values(), key=lambda pair: pair[0].number)


class PairedPruner:
    """Prunes a trial that is clearly behind the leaders.

    Optuna's WilcoxonPruner needs four subjects to prune at all, so even a hopeless trial would run two folds.
    """

    def __init__(self, metric: str) -> None:
        self.metric = metric
        self._leaders = _Leaders([], metric)

    def add(self, trial: TrialRecord) -> None:
        """Take note of a finished trial."""
        self._leaders = _Leaders([*self._leaders.trials, trial], self.metric)

    def should_prune(self, trial: int, folds: Sequence[FoldReport]) -> bool:
        leaders = len(self._leaders.trials)
        if leaders < FEWEST_LEADERS or (found := self._leaders.lead(folds)) is None:
            return False
        lead, deviation = found
        return bool(lead + stdtrit(leaders - 1, CONFIDENCE) * deviation < 0)
