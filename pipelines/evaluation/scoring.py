"""All the figures of a table of examples that has a `probability` column."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import pandas as pd

from pipelines.evaluation.decision import OperatingPoint, OperatingPointPolicy, choose_operating_point
from pipelines.evaluation.events import event_metrics
from pipelines.evaluation.forewarning import warning_metrics
from pipelines.evaluation.metrics import (
    BY_SUBJECT,
    BY_SUBJECT_METRICS,
    CLOCK_METRICS,
    EVENT_METRICS,
    RANKING_METRICS,
    Curve,
    Metrics,
    mean_of_defined,
    threshold_metrics,
)

OBJECTIVES = ("auprc", "auroc", "auprc_by_person", "auroc_by_person", "f1", "accuracy", "event_f1")
Parts = Sequence[tuple[pd.DataFrame, OperatingPoint]]  # one model's examples, or one model's of each outer fold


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


def parts_by_subject(parts: Parts) -> dict[str, Parts]:
    """Each subject's examples, with the operating point that holds for them."""
    by_subject = defaultdict(list)
    for table, operating_point in parts:
        for subject, rows in table.groupby("subject"):
            by_subject[str(subject)].append((rows, operating_point.of(str(subject))))
    return dict(sorted(by_subject.items()))


def _clock_metrics(table: pd.DataFrame) -> tuple[Metrics, dict[str, str]]:
    if "clock" not in table or table["clock"].isna().any():
        return dict.fromkeys(CLOCK_METRICS), {"clock_auroc": "The times of these clips are not known."}
    figures = ranking_metrics(table, "clock")
    return {name: figures[name.removeprefix("clock_")] for name in CLOCK_METRICS}, {}


def score(parts: Parts) -> tuple[Metrics, dict[str, str]]:
    """The figures of tables that each have their own operating point, and the reasons for those that are null."""
    if any(operating_point.by_subject for _, operating_point in parts):
        parts = [part for own in parts_by_subject(parts).values() for part in own]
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
    ruled = [(part, operating_point.events) for part, operating_point in parts if operating_point.events]
    no_events = dict.fromkeys(EVENT_METRICS), {"event_f1": "Scattered seconds make no events."}
    events, event_reasons = event_metrics(ruled) if ruled else no_events
    return ranking | at_threshold | events, reasons | event_reasons


def validation_metrics(out_of_fold: pd.DataFrame, objective: str, policy: OperatingPointPolicy) -> dict[str, float]:
    """A trial's figures. Choosing an event rule is slow, so it is done only for an objective that needs one."""
    operating_point = choose_operating_point(out_of_fold, objective in EVENT_METRICS, policy)
    return {name: value for name, value in score([(out_of_fold, operating_point)])[0].items() if value is not None}


def fold_scores(
    tables: Mapping[int, pd.DataFrame], fold: int, objective: str, policy: OperatingPointPolicy = OperatingPointPolicy()
) -> tuple[dict[str, float], dict[str, float]]:
    """The figures of all these folds pooled, and those of one. The order in which they ran plays no part."""
    own = validation_metrics(tables[fold], objective, policy)
    if len(tables) == 1:
        return own, own
    return validation_metrics(pd.concat([tables[each] for each in sorted(tables)]), objective, policy), own
