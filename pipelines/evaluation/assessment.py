"""A model's figures on a test set: together, for each subject, and with their intervals."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from pipelines.evaluation.decision import OperatingPoint
from pipelines.evaluation.forewarning import chance_p_value
from pipelines.evaluation.intervals import ConfidenceInterval, ranking_intervals, rate_interval
from pipelines.evaluation.metrics import (
    BY_SUBJECT_METRICS,
    EVENT_METRICS,
    RANKING_METRICS,
    THRESHOLD_METRICS,
    Metrics,
)
from pipelines.evaluation.scoring import Parts, parts_by_subject, score

UNDEFINED: Metrics = dict.fromkeys((*RANKING_METRICS, *BY_SUBJECT_METRICS, *THRESHOLD_METRICS, *EVENT_METRICS))
RATE = "false_alarms_per_day"


@dataclass(frozen=True)
class Scores:
    """`undefined` has the reasons for null figures, and `interval_note` what must be said with the intervals."""

    metrics: Metrics
    undefined: dict[str, str]
    by_subject: dict[str, Metrics]
    intervals: dict[str, ConfidenceInterval | None]
    interval_note: str
    by_dataset: dict[str, "Scores"] = field(default_factory=dict)  # where there are several


def _tested(parts: Parts) -> tuple[Metrics, dict[str, str]]:
    metrics, undefined = score(parts)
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


def score_test_set(parts: Parts, subjects_known: bool, origins: Mapping[str, str] | None = None) -> Scores:
    """The figures of a model's test predictions. They choose nothing, so they alone get a p-value.

    `origins` gives each subject's dataset, where there are several.
    """
    metrics, undefined = _tested(parts)
    table = pd.concat([table for table, _ in parts])
    own_parts = parts_by_subject(parts) if subjects_known or metrics[RATE] is not None else {}
    by_subject = {
        subject: {name: value for name, value in _tested(own)[0].items() if not name.endswith("_by_person")}
        for subject, own in own_parts.items()
    }
    intervals = ranking_intervals(table)
    if metrics[RATE] is not None:
        counts, hours = ([figures[name] or 0 for figures in by_subject.values()] for name in ("false_alarms", "hours"))
        intervals[RATE] = rate_interval(counts, [each / 24 for each in hours])
    note = _interval_note(table["subject"].nunique(), subjects_known)
    by_dataset = (
        {name: score_test_set(own, subjects_known) for name, own in _by_dataset(parts, origins).items()}
        if origins
        else {}
    )
    return Scores(metrics, undefined, by_subject if subjects_known else {}, intervals, note, by_dataset)
