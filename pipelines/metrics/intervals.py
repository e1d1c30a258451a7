"""95% intervals that hold their level with few subjects, who are the independent units; their seconds are not.

Resampling alone cannot imagine a subject unlike those that were tested, and covered 56% with two subjects and 80% with
five. So each end allows for one more subject, who is far worse or far better. Clopper and Pearson do the same.
"""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.special import betaincinv, gammaincinv

from pipelines.metrics.curve import BY_SUBJECT, RANKING_METRICS, curve_of, ranking_of_subjects

RESAMPLES = 1000
TAIL = 0.025
# How far from the others the unseen subject may score: from perfect to guessing.
REACH = {"auroc": 0.5, "auprc": 1.0}
# The unseen subject's false alarms, as a multiple of the highest rate seen. Subjects' rates differ a hundredfold.
UNSEEN_RATE = 4.0
# Probabilities are merged into this many levels of each class, which keeps a thousand hours quick.
LEVELS = 2000
ConfidenceInterval = list[float]


def _subjects_weights(subjects: int) -> NDArray[np.float64]:
    """The Bayesian bootstrap, in which nobody ever drops out, so that no resample loses a class."""
    return np.random.default_rng(0).dirichlet(np.ones(subjects), RESAMPLES)


def _with_an_unseen_subject(samples: NDArray[np.float64], subjects: int, reach: float) -> ConfidenceInterval:
    share, centre = np.random.default_rng(1).beta(1, subjects, len(samples)), samples.mean()
    ends = ((max(centre - reach, 0), TAIL), (min(centre + reach, 1), 1 - TAIL))
    return [float(np.quantile((1 - share) * samples + share * unseen, level)) for unseen, level in ends]


def resampled_ranking(table: pd.DataFrame) -> dict[str, NDArray[np.float64]]:
    """The pooled AUROC and AUPRC of each resample of subjects."""
    subjects, names = pd.factorize(table["subject"], sort=True)
    labels, scores = table["label"].to_numpy(), table["probability"].to_numpy()
    ranked = [np.sort(scores[labels == label]) for label in (0, 1)]
    edges = np.unique(np.concatenate([values[:: max(1, len(values) // LEVELS)] for values in ranked]))
    levels = len(edges) - np.searchsorted(edges, scores, side="right")
    counts = np.zeros((2, len(names), len(edges)))
    np.add.at(counts, (labels, subjects, levels), table["weight"].to_numpy())
    positives, negatives = counts[1], counts[0]
    weights = _subjects_weights(len(names))
    samples: dict[str, list[NDArray[np.float64]]] = {name: [] for name in RANKING_METRICS}
    for some in np.array_split(weights, 10):
        true, false = some @ positives, some @ negatives
        recall_steps, called_false = true / true.sum(axis=1, keepdims=True), false.cumsum(axis=1)
        samples["auroc"].append((recall_steps * (1 - (called_false - false / 2) / called_false[:, -1:])).sum(axis=1))
        samples["auprc"].append((recall_steps * true.cumsum(axis=1) / (true + false).cumsum(axis=1)).sum(axis=1))
    return {name: np.concatenate(parts) for name, parts in samples.items()}


def ranking_intervals(table: pd.DataFrame) -> dict[str, ConfidenceInterval | None]:
    """Of the pooled AUROC and AUPRC, and of their means over subjects. Each needs two subjects with either class."""
    intervals: dict[str, ConfidenceInterval | None] = {
        name + kind: None for kind in ("", BY_SUBJECT) for name in RANKING_METRICS
    }
    subjects = min(table.loc[table["label"] == label, "subject"].nunique() for label in (0, 1))
    if subjects >= 2:
        pooled = curve_of(table).ranking_metrics()
        for name, samples in resampled_ranking(table).items():
            low, high = _with_an_unseen_subject(samples, subjects, REACH[name])
            intervals[name] = [min(low, pooled[name] or 0), max(high, pooled[name] or 0)]
    if len(own := ranking_of_subjects(table)) >= 2:
        for name in RANKING_METRICS:
            means = _subjects_weights(len(own)) @ np.array([subject[name] for subject in own])
            intervals[name + BY_SUBJECT] = _with_an_unseen_subject(means, len(own), REACH[name])
    return intervals


def share_interval(found: ArrayLike, totals: ArrayLike) -> ConfidenceInterval:
    """Of the share of all subjects' seizures that are found. It is never narrower than Clopper and Pearson's."""
    hits, sizes = (np.asarray(each, float)[np.asarray(totals) > 0] for each in (found, totals))
    hit, missed = hits.sum(), sizes.sum() - hits.sum()
    low = float(betaincinv(hit, missed + 1, TAIL)) if hit else 0.0
    high = float(betaincinv(hit + 1, missed, 1 - TAIL)) if missed else 1.0
    if len(sizes) == 1:
        return [low, high]
    weights = _subjects_weights(len(sizes))
    between = _with_an_unseen_subject(weights @ hits / (weights @ sizes), len(sizes), reach=1)
    return [min(low, between[0]), max(high, between[1])]


def rate_interval(
    counts: ArrayLike, days: ArrayLike, weights: NDArray[np.float64] | None = None, tail: float = TAIL
) -> ConfidenceInterval:
    """Of the mean over subjects of their daily rates, by Fay and Feuer's gamma method. `weights` add up to 1.

    The variance is that of counting, or that between subjects if it is larger. One subject gets Poisson's exact one.
    """
    subjects = np.size(counts)
    weights = np.full(subjects, 1 / subjects) if weights is None else weights
    an_alarm = weights / np.asarray(days)
    shares = an_alarm * np.asarray(counts)
    mean, variance, unseen = shares.sum(), shares @ an_alarm, an_alarm.max()
    if subjects > 1:
        variance = max(variance, np.sum((shares - weights * mean) ** 2) * subjects / (subjects - 1))
        unseen = max(unseen, UNSEEN_RATE * shares.max())

    def gamma_quantile(level: float, mean: float, variance: float) -> float:
        return float(gammaincinv(mean**2 / variance, level) * variance / mean) if mean else 0.0

    if subjects > 1:  # the unseen subject may also have no alarm at all
        variance += (mean / subjects) ** 2
    return [gamma_quantile(tail, mean, variance), gamma_quantile(1 - tail, mean + unseen, variance + unseen**2)]
