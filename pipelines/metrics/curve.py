"""The trade between true and false positives. With weights, a sample of the background estimates the whole."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

Metrics = dict[str, float | None]
RANKING_METRICS = ("auroc", "auprc")
BY_SUBJECT = "_by_person"
BY_SUBJECT_METRICS = tuple(name + BY_SUBJECT for name in RANKING_METRICS)


def ratio(numerator: float, denominator: float) -> float | None:
    return float(numerator / denominator) if denominator > 0 else None


def mean_of_defined(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return ratio(sum(known), len(known))


@dataclass(frozen=True)
class Curve:
    """The weight of true and of false positives at or above each distinct probability, highest first."""

    probabilities: NDArray[np.float64]
    true: NDArray[np.float64]
    false: NDArray[np.float64]

    @classmethod
    def of(cls, labels: ArrayLike, probabilities: ArrayLike, weights: ArrayLike) -> "Curve":
        scores = np.asarray(probabilities, np.float64)
        order = np.argsort(-scores)
        scores, positive, weight = scores[order], np.asarray(labels)[order], np.asarray(weights, np.float64)[order]
        ends = np.flatnonzero(np.diff(scores, append=-np.inf))
        return cls(scores[ends], np.cumsum(weight * positive)[ends], np.cumsum(weight * (1 - positive))[ends])

    @property
    def has_both_classes(self) -> bool:
        return bool(len(self.true) and self.true[-1] > 0 and self.false[-1] > 0)

    def ranking_metrics(self) -> Metrics:
        if not self.has_both_classes:
            return dict.fromkeys(RANKING_METRICS)
        recall = np.append(0, self.true) / self.true[-1]
        precision = self.true / np.maximum(self.true + self.false, np.finfo(float).tiny)
        return {
            "auroc": float(np.trapezoid(recall, np.append(0, self.false) / self.false[-1])),
            "auprc": float(np.diff(recall) @ precision),
        }

    def best_threshold(self) -> float:
        """The one with the highest Matthews correlation, which stays sensible whether seizures are rare or common."""
        if not self.has_both_classes or len(self.true) < 2:
            return 0.5
        positives, negatives, true, false = self.true[-1], self.false[-1], self.true[:-1], self.false[:-1]
        called = true + false
        correlation = (true * negatives - false * positives) / np.sqrt(
            called * (positives + negatives - called) + 1e-12
        )
        best = int(np.argmax(correlation))
        return float(self.probabilities[best : best + 2].mean())


def curve_of(table: pd.DataFrame) -> Curve:
    return Curve.of(table["label"], table["probability"], table["weight"])


def ranking_of_subjects(table: pd.DataFrame, column: str = "probability") -> list[Metrics]:
    """The AUROC and AUPRC of each subject who has both classes."""
    labels, scores, weights = (table[name].to_numpy() for name in ("label", column, "weight"))
    return [
        Curve.of(labels[rows], scores[rows], weights[rows]).ranking_metrics()
        for rows in table.groupby("subject").indices.values()
        if labels[rows].min() < labels[rows].max()
    ]


def ranking_metrics(table: pd.DataFrame, column: str = "probability") -> Metrics:
    """Pooled, and as means over subjects. Only the pooled ones move with differences in level between subjects."""
    subjects = ranking_of_subjects(table, column)
    return Curve.of(table["label"], table[column], table["weight"]).ranking_metrics() | {
        name + BY_SUBJECT: mean_of_defined(subject[name] for subject in subjects) for name in RANKING_METRICS
    }
