"""Intervals from resampling people, who are the independent units; their seconds are not."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pipelines.evaluation.metrics import RANKING_METRICS, Curve

RESAMPLES = 1000
# With fewer people, resampling them gives intervals that are too narrow.
FEW_PEOPLE = 10
# Probabilities are merged into this many levels of each class, which keeps a thousand hours quick.
LEVELS = 2000


def resampled_ranking(table: pd.DataFrame, column: str = "probability") -> dict[str, NDArray[np.float64]]:
    """AUROC and AUPRC for each resample, NaN where undefined. Tables of the same people get the same resamples."""
    people, names = pd.factorize(table["subject"], sort=True)
    labels, scores = table["label"].to_numpy(), table[column].to_numpy()
    ranked = [np.sort(scores[labels == label]) for label in (0, 1)]
    edges = np.unique(np.concatenate([values[:: max(1, len(values) // LEVELS)] for values in ranked]))
    levels = len(edges) - np.searchsorted(edges, scores, side="right")
    counts = np.zeros((2, len(names), len(edges)))
    np.add.at(counts, (labels, people, levels), table["weight"].to_numpy())
    draws = np.random.default_rng(0).multinomial(len(names), np.full(len(names), 1 / len(names)), RESAMPLES)
    false, true = draws @ counts.cumsum(axis=2)
    samples = [Curve(edges[::-1], *pair).ranking_metrics() for pair in zip(true, false, strict=True)]
    return {name: np.array([sample[name] for sample in samples], float) for name in RANKING_METRICS}


def percentile_interval(samples: NDArray[np.float64]) -> list[float] | None:
    defined = samples[~np.isnan(samples)]
    return np.percentile(defined, [2.5, 97.5]).tolist() if len(defined) else None


def ranking_intervals(table: pd.DataFrame) -> dict[str, list[float] | None]:
    """95% intervals of the pooled AUROC and AUPRC; none for a single person."""
    if table["subject"].nunique() < 2:
        return dict.fromkeys(RANKING_METRICS)
    return {name: percentile_interval(samples) for name, samples in resampled_ranking(table).items()}
