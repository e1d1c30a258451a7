"""95% intervals that hold their level with few people, who are the independent units; their seconds are not.

Resampling alone cannot imagine a person unlike those that were tested, and covered 56% with two people and 80% with
five. So each end allows for one more person, who is far worse or far better. Clopper and Pearson do the same.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import gammaincinv

from pipelines.evaluation.metrics import BY_PERSON, RANKING_METRICS, Curve
from pipelines.evaluation.scoring import ranking_of_people

RESAMPLES = 1000
TAIL = 0.025
# How far from the others the unseen person may score: from perfect to guessing.
REACH = {"auroc": 0.5, "auprc": 1.0}
# The unseen person's false alarms, as a multiple of the highest rate seen. People's rates differ a hundredfold.
UNSEEN_RATE = 4.0
# Probabilities are merged into this many levels of each class, which keeps a thousand hours quick.
LEVELS = 2000
Interval = list[float]


def _people_weights(people: int) -> NDArray[np.float64]:
    """The Bayesian bootstrap, in which nobody ever drops out, so that no resample loses a class."""
    return np.random.default_rng(0).dirichlet(np.ones(people), RESAMPLES)


def _with_an_unseen_person(samples: NDArray[np.float64], people: int, reach: float) -> Interval:
    share, centre = np.random.default_rng(1).beta(1, people, len(samples)), samples.mean()
    ends = ((max(centre - reach, 0), TAIL), (min(centre + reach, 1), 1 - TAIL))
    return [float(np.quantile((1 - share) * samples + share * unseen, level)) for unseen, level in ends]


def resampled_ranking(table: pd.DataFrame) -> dict[str, NDArray[np.float64]]:
    """The pooled AUROC and AUPRC of each resample of people."""
    people, names = pd.factorize(table["subject"], sort=True)
    labels, scores = table["label"].to_numpy(), table["probability"].to_numpy()
    ranked = [np.sort(scores[labels == label]) for label in (0, 1)]
    edges = np.unique(np.concatenate([values[:: max(1, len(values) // LEVELS)] for values in ranked]))
    levels = len(edges) - np.searchsorted(edges, scores, side="right")
    counts = np.zeros((2, len(names), len(edges)))
    np.add.at(counts, (labels, people, levels), table["weight"].to_numpy())
    positives, negatives = counts[1], counts[0]
    weights = _people_weights(len(names))
    samples: dict[str, list[NDArray[np.float64]]] = {name: [] for name in RANKING_METRICS}
    for some in np.array_split(weights, 10):
        true, false = some @ positives, some @ negatives
        recall_steps, called_false = true / true.sum(axis=1, keepdims=True), false.cumsum(axis=1)
        samples["auroc"].append((recall_steps * (1 - (called_false - false / 2) / called_false[:, -1:])).sum(axis=1))
        samples["auprc"].append((recall_steps * true.cumsum(axis=1) / (true + false).cumsum(axis=1)).sum(axis=1))
    return {name: np.concatenate(parts) for name, parts in samples.items()}


def ranking_intervals(table: pd.DataFrame) -> dict[str, Interval | None]:
    """Of the pooled AUROC and AUPRC, and of their means over people. Each needs two people with either class."""
    intervals: dict[str, Interval | None] = {name + kind: None for kind in ("", BY_PERSON) for name in RANKING_METRICS}
    people = min(table.loc[table["label"] == label, "subject"].nunique() for label in (0, 1))
    if people >= 2:
        pooled = Curve.of(table["label"], table["probability"], table["weight"]).ranking_metrics()
        for name, samples in resampled_ranking(table).items():
            low, high = _with_an_unseen_person(samples, people, REACH[name])
            intervals[name] = [min(low, pooled[name] or 0), max(high, pooled[name] or 0)]
    if len(own := ranking_of_people(table)) >= 2:
        for name in RANKING_METRICS:
            means = _people_weights(len(own)) @ np.array([person[name] for person in own])
            intervals[name + BY_PERSON] = _with_an_unseen_person(means, len(own), REACH[name])
    return intervals


def rate_interval(counts: Sequence[float], days: Sequence[float]) -> Interval:
    """Of the mean over people of their daily rates, by Fay and Feuer's gamma method.

    The variance is that of counting, or that between the people if it is larger. One person gets Poisson's exact one.
    """
    people, an_alarm = len(counts), 1 / np.asarray(days) / len(days)
    shares = an_alarm * counts
    mean, variance, unseen = shares.sum(), shares @ an_alarm, an_alarm.max()
    if people > 1:
        variance = max(variance, people * shares.var(ddof=1))
        unseen = max(unseen, UNSEEN_RATE * shares.max())

    def gamma_quantile(level: float, mean: float, variance: float) -> float:
        return float(gammaincinv(mean**2 / variance, level) * variance / mean) if mean else 0.0

    if people > 1:  # the unseen person may also have no alarm at all
        variance += (mean / people) ** 2
    return [gamma_quantile(TAIL, mean, variance), gamma_quantile(1 - TAIL, mean + unseen, variance + unseen**2)]
