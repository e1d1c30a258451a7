"""All the figures of a table of examples that has a `probability` column: in validation, and on a test set."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pipelines.metrics.curve import (
    BY_SUBJECT_METRICS,
    RANKING_METRICS,
    Metrics,
    ranking_metrics,
    ratio,
)
from pipelines.metrics.events import DAY, RATE, Episode, EventRule, EventScorer, rate_weights
from pipelines.metrics.forewarning import chance_p_value, warning_metrics
from pipelines.metrics.intervals import ConfidenceInterval, ranking_intervals, rate_interval, share_interval
from pipelines.metrics.operating_curve import Point, event_metrics, operating_curve
from pipelines.metrics.operating_point import OperatingPoint, OperatingPointPolicy, choose_operating_point
from pipelines.metrics.szcore import szcore_table

CLOCK_METRICS = ("clock_auroc", "clock_auroc_by_person")
THRESHOLD_METRICS = ("f1", "accuracy", "sensitivity", "specificity", "precision")
EVENT_METRICS = (
    *("seizures", "seizures_found", RATE, "median_delay_seconds", "event_f1", "event_sensitivity", "event_precision"),
    *("event_auc", "false_alarms", "hours", "latency_seconds", "detected_within_10_s"),
)
WARNING_METRICS = ("seizures", "seizures_warned", "time_in_warning", "chance_p_value")
PREDICTION_METRICS = ("auroc", "clock_auroc", "sensitivity", "specificity", *WARNING_METRICS)
OBJECTIVES = ("auprc", "auroc", "auprc_by_person", "auroc_by_person", "f1", "accuracy", "event_f1", "event_auc")
Parts = Sequence[tuple[pd.DataFrame, OperatingPoint]]  # one model's examples, or one model's of each outer fold
UNDEFINED: Metrics = dict.fromkeys((*RANKING_METRICS, *BY_SUBJECT_METRICS, *THRESHOLD_METRICS, *EVENT_METRICS))


def parts_by_subject(parts: Parts) -> dict[str, Parts]:
    """Each subject's examples, with the operating point that holds for them."""
    by_subject = defaultdict(list)
    for table, operating_point in parts:
        for subject, rows in table.groupby("subject"):
            by_subject[str(subject)].append((rows, operating_point.of(str(subject))))
    return dict(sorted(by_subject.items()))


def ruled(parts: Parts) -> list[tuple[pd.DataFrame, EventRule]]:
    """The tables that have an event rule, each with its own."""
    if any(operating_point.by_subject for _, operating_point in parts):
        parts = [part for own in parts_by_subject(parts).values() for part in own]
    return [(table, operating_point.events) for table, operating_point in parts if operating_point.events]


def _clock_metrics(table: pd.DataFrame) -> tuple[Metrics, dict[str, str]]:
    if "clock" not in table or table["clock"].isna().any():
        return dict.fromkeys(CLOCK_METRICS), {"clock_auroc": "The times of these clips are not known."}
    figures = ranking_metrics(table, "clock")
    return {name: figures[name.removeprefix("clock_")] for name in CLOCK_METRICS}, {}


def score(parts: Parts) -> tuple[Metrics, dict[str, str]]:
    """The figures of tables that each have their own operating point, and the reasons for those that are null."""
    if any(operating_point.by_subject for _, operating_point in parts):
        parts = [part for each in parts_by_subject(parts).values() for part in each]
    table = pd.concat([part.assign(called=part["probability"].astype(float) >= rule.threshold) for part, rule in parts])
    ranking, reasons = ranking_metrics(table), {}
    if ranking["auroc"] is None:
        reasons["auroc"] = "These examples are all of one class."
    elif ranking[BY_SUBJECT_METRICS[0]] is None:
        reasons[BY_SUBJECT_METRICS[0]] = "No subject, or file where subjects are not known, holds both classes."
    at_threshold = threshold_metrics(table["label"], table["called"], table["weight"])
    if table["duration"].min() > 1:
        clock, clock_reasons = _clock_metrics(table)
        reasons |= clock_reasons | {"chance_p_value": "It needs examples that did not choose the model."}
        return ranking | clock | at_threshold | warning_metrics(table), reasons
    no_events = dict.fromkeys(EVENT_METRICS), {"event_f1": "Scattered seconds make no events."}
    events, event_reasons = event_metrics(own) if (own := ruled(parts)) else no_events
    return ranking | at_threshold | events, reasons | event_reasons


def validation_metrics(out_of_fold: pd.DataFrame, objective: str, policy: OperatingPointPolicy) -> dict[str, float]:
    """A trial's figures. Choosing an event rule is slow, so it is done only for an objective that needs one."""
    operating_point = choose_operating_point(out_of_fold, policy, with_events=objective in EVENT_METRICS)
    return {name: value for name, value in score([(out_of_fold, operating_point)])[0].items() if value is not None}


def fold_scores(
    tables: Mapping[int, pd.DataFrame], fold: int, objective: str, policy: OperatingPointPolicy = OperatingPointPolicy()
) -> tuple[dict[str, float], dict[str, float]]:
    """The figures of all these folds pooled, and those of one. The order in which they ran plays no part."""
    own = validation_metrics(tables[fold], objective, policy)
    if len(tables) == 1:
        return own, own
    return validation_metrics(pd.concat([tables[each] for each in sorted(tables)]), objective, policy), own


@dataclass(frozen=True)
class Scores:
    """`undefined` has the reasons for null figures, and `interval_note` what must be said with the intervals."""

    metrics: Metrics
    undefined: dict[str, str]
    by_subject: dict[str, Metrics]
    intervals: dict[str, ConfidenceInterval | None]
    interval_note: str
    by_dataset: dict[str, "Scores"] = field(default_factory=dict)  # where there are several


def reported(parts: Parts) -> tuple[Metrics, dict[str, str]]:
    """As `score`, but without the area over rates that are only scaled up. A search needs that for its small folds."""
    metrics, undefined = score(parts)
    return metrics | ({"event_auc": None} if RATE in undefined else {}), undefined


def curve_of_parts(parts: Parts) -> list[Point]:
    """It also has a point at each threshold of the validation curve, and so at every one that a budget can choose."""
    own = ruled(parts)
    return operating_curve(own, [point["threshold"] for point in parts[0][1].curve]) if own else []


def szcore_scores(parts: Parts) -> dict[str, Any] | None:
    by_subject = {subject: ruled(own) for subject, own in parts_by_subject(parts).items()}
    return szcore_table(by_subject) if all(by_subject.values()) else None


def _tested(parts: Parts) -> tuple[Metrics, dict[str, str]]:
    metrics, undefined = reported(parts)
    if "chance_p_value" in metrics:
        metrics["chance_p_value"] = chance_p_value([table for table, _ in parts])
        del undefined["chance_p_value"]
    return UNDEFINED | metrics, undefined


def _interval_note(units: int, subjects_known: bool) -> str:
    one, several = ("subject", "subjects") if subjects_known else ("file", "files")
    if units == 1:
        return f"Only 1 {one} was tested, so nothing shows how far others would differ."
    note = f"The 95% intervals rest on {units} {several}, and allow for one more who is unlike them all."
    return note if subjects_known else f"{note} One subject's files are not independent, so they may be too narrow."


def _by_dataset(parts: Parts, origins: Mapping[str, str]) -> dict[str, Parts]:
    found: dict[str, list[tuple[pd.DataFrame, OperatingPoint]]] = {}
    for table, operating_point in parts:
        for dataset, rows in table.groupby(table["subject"].map(origins)):
            found.setdefault(str(dataset), []).append((rows, operating_point))
    return dict(sorted(found.items()))


def _event_intervals(parts: Parts, has_rate: bool) -> dict[str, ConfidenceInterval]:
    if not (own := ruled(parts)):
        return {}
    scorer, intervals = EventScorer.of(own), {}
    counts = scorer.counts(scorer.flagged([rule for _, rule in own]))
    if seizures := counts.seizures.sum():
        intervals["seizures_found"] = [float(seizures * end) for end in share_interval(counts.found, counts.seizures)]
    if has_rate:
        intervals[RATE] = rate_interval(counts.false_alarms, counts.seconds / DAY, rate_weights(counts.seconds))
    return intervals


def score_test_set(parts: Parts, subjects_known: bool, origins: Mapping[str, str] | None = None) -> Scores:
    """The figures of a model's test predictions. They choose nothing, so they alone get a p-value.

    `origins` gives each subject's dataset, where there are several.
    """
    metrics, undefined = _tested(parts)
    table = pd.concat([table for table, _ in parts])
    own_parts = parts_by_subject(parts) if subjects_known else {}
    by_subject = {
        subject: {name: value for name, value in _tested(own)[0].items() if not name.endswith("_by_person")}
        for subject, own in own_parts.items()
    }
    intervals = ranking_intervals(table) | _event_intervals(parts, has_rate=metrics[RATE] is not None)
    note = _interval_note(table["subject"].nunique(), subjects_known)
    by_dataset = (
        {name: score_test_set(own, subjects_known) for name, own in _by_dataset(parts, origins).items()}
        if origins
        else {}
    )
    return Scores(metrics, undefined, by_subject, intervals, note, by_dataset)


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


def episodes(parts: Parts) -> list[Episode]:
    """By SzCORE's rules, which join events that are less than 90 s apart."""
    found = (
        episode for table, rule in ruled(parts) for episode in EventScorer([table], rule.lag_seconds).episodes(rule)
    )
    return sorted(found, key=lambda episode: episode.subject)
