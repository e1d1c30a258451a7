"""What a causal study's window length buys and costs, in validation."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pipelines.metrics.operating_point import choose_operating_point
from pipelines.metrics.scores import EVENT_METRICS, reported
from pipelines.models.lag import lag_of
from study.execution.cross_validation import Objective
from study.records.result import Figures
from study.search.journal import TrialRecord, ranked_trials

MOST_LENGTHS = 8


def by_window(objective: Objective, trials: Sequence[TrialRecord]) -> list[Figures]:
    """Of the best complete trial of each length, on the seconds that the search read."""
    best = {
        objective.space.settings(each.configuration.params).window_seconds: each for each in ranked_trials(trials)[::-1]
    }
    lengths, rows = sorted(best), []
    for place in np.unique(np.linspace(0, len(lengths) - 1, MOST_LENGTHS).round().astype(int)):
        trial = best[lengths[place]]
        folds = objective.cross_validations[trial.search]
        method = objective.space.build(trial.configuration.params, folds.populations[0].montage)
        table, policy = folds.out_of_fold(trial.configuration), objective.operating_point_policy
        point = choose_operating_point(table, replace(policy, lag_seconds=lag_of([method])), with_events=True)
        figures = reported([(table, point)])[0]
        rows.append(
            {"window_seconds": lengths[place], "trial": trial.number} | {name: figures[name] for name in EVENT_METRICS}
        )
    return rows
