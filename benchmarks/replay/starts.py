"""Choosing the configurations that a method's search tries first."""

from collections.abc import Sequence

import numpy as np
from scipy.stats import rankdata

from benchmarks.replay.tables import RecordedFits
from pipelines.metrics.curve import curve_of
from pipelines.spaces.parameter import Params
from pipelines.spaces.space import Space


def _auroc_by_subject(table: RecordedFits) -> list[list[float]]:
    """(subjects, configurations), with 0 where a fit failed."""
    return [
        [
            curve_of(rows.assign(probability=each)).ranking_metrics()["auroc"] or 0 if np.isfinite(each).all() else 0
            for each in table.probabilities[:, rows.index]
        ]
        for _, rows in table.examples.groupby("subject")
        if rows["label"].nunique() == 2
    ]


def choose_starts(space: Space, tables: Sequence[RecordedFits], count: int) -> list[Params]:
    """The configurations with the best mean rank over subjects, with their searched values to three digits."""
    shared = min(len(table.configurations) for table in tables)
    ranks = rankdata([row[:shared] for table in tables for row in _auroc_by_subject(table)], axis=1).mean(axis=0)
    chosen = [tables[0].configurations[row] for row in np.argsort(-ranks, kind="stable") if row][:count]
    return [
        {
            name: float(f"{value:.3g}") if isinstance(value, float) else value
            for name, value in params.items()
            if space.parameters[name].searched
        }
        for params in chosen
    ]
