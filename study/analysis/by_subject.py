"""Scores subject by subject, on which every gain and comparison rests. Pooled scores also move with models' levels."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pipelines.metrics.curve import BY_SUBJECT
from pipelines.metrics.scores import EVENT_METRICS, Parts, parts_by_subject, score
from study.analysis.paired import DIGITS, difference_interval
from study.records.result import Gain

SubjectScores = dict[str, float | None]


def own_metric(metric: str) -> str:
    """The figure of one subject that a study's metric stands for."""
    return metric.removesuffix(BY_SUBJECT)


def comparable_score(figures: Mapping[str, float | None], metric: str) -> float | None:
    """A subject's score, which is undefined for all models or for none.

    F1 and precision are 0 / 0 for some silent models. To leave those subjects out would drop them exactly where a model
    is right, or is worst.
    """
    if (value := figures.get(metric)) is not None:
        return value
    if metric == "event_f1":
        return None if figures.get("false_alarms") is None else 1.0
    return float(figures["sensitivity"] is None) if metric in ("f1", "precision") else None


def scores_by_subject(parts: Parts, metric: str) -> SubjectScores:
    """Where subjects are not known, each file stands for one."""
    if metric not in EVENT_METRICS:
        parts = [(table, operating_point.without_events()) for table, operating_point in parts]
    return {subject: comparable_score(score(own)[0], metric) for subject, own in parts_by_subject(parts).items()}


def all_of_one_class(table: pd.DataFrame) -> bool:
    """Whether no subject or file holds both classes, as in Bonn's data. Only accuracy can then be compared."""
    return bool(table.groupby("subject")["label"].nunique().max() == 1)


def differences(ours: SubjectScores, theirs: SubjectScores) -> dict[str, float]:
    return {
        subject: round(value - other, DIGITS)
        for subject, value in ours.items()
        if value is not None and (other := theirs.get(subject)) is not None
    }


def paired_gain(tuned: Parts, reference: Parts, metric: str) -> Gain | None:
    """The mean over subjects of what the tuned model gains on the reference."""
    metric = "accuracy" if all_of_one_class(pd.concat([table for table, _ in tuned])) else own_metric(metric)
    gains = np.array(list(differences(*(scores_by_subject(parts, metric) for parts in (tuned, reference))).values()))
    if not len(gains):
        return None
    better, worse, interval = int(np.sum(gains > 0)), int(np.sum(gains < 0)), difference_interval(gains)
    return Gain(metric=metric, mean=gains.mean(), interval=interval, better=better, worse=worse, compared=len(gains))
