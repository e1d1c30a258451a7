"""Scores of single seconds or clips. They are weighted, so that a sample of the background estimates the whole."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

Metrics = dict[str, float | None]
RANKING_METRICS = ("auroc", "auprc")
BY_SUBJECT = "_by_person"
BY_SUBJECT_METRICS = tuple(name + BY_SUBJECT for name in RANKING_METRICS)
CLOCK_METRICS = ("clock_auroc", "clock_auroc_by_person")
THRESHOLD_METRICS = ("f1", "accuracy", "sensitivity", "specificity", "precision")
EVENT_METRICS = (
    *("event_f1", "event_sensitivity", "false_alarms_per_day", "false_alarms", "hours"),
    *("latency_seconds", "detected_within_10_s"),
)
WARNING_METRICS = ("seizures", "seizures_warned", "time_in_warning", "chance_p_value")
PREDICTION_METRICS = ("auroc", "clock_auroc", "sensitivity", "specificity", *WARNING_METRICS)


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

    def thresholds_at(self, false_shares: ArrayLike, true_shares: ArrayLike, most_false: float) -> list[float]:
        """Those that call these shares of either class positive, but none that calls over `most_false` of the rest."""
        if not self.has_both_classes:
            return []
        false, true = self.false / self.false[-1], self.true / self.true[-1]
        places = np.union1d(np.searchsorted(false, false_shares, side="right") - 1, np.searchsorted(true, true_shares))
        usable = [place for place in places if place >= 0 and false[place] <= most_false]
        return [float(self.probabilities[place : place + 2].mean()) for place in usable]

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


def threshold_metrics(labels: ArrayLike, called: ArrayLike, weights: ArrayLike) -> Metrics:
    cells = 2 * np.asarray(labels, np.int64) + np.asarray(called, np.int64)
    true_negative, false_positive, missed, true_positive = np.bincount(cells, np.asarray(weights), minlength=4)
    return {
        "f1": ratio(2 * true_positive, 2 * true_positive + false_positive + missed),
        "accuracy": ratio(true_positive + true_negative, true_positive + true_negative + false_positive + missed),
        "sensitivity": ratio(true_positive, true_positive + missed),
        "specificity": ratio(true_negative, true_negative + false_positive),
        "precision": ratio(true_positive, true_positive + false_positive),
    }
