"""All the figures of a table of examples that has a `probability` column."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pipelines.evaluation.events import EventRule, choose_event_rule, event_metrics
from pipelines.evaluation.forewarning import warning_metrics
from pipelines.evaluation.metrics import EVENT_METRICS, Curve, Metrics, threshold_metrics

OBJECTIVES = ("auprc", "auroc", "f1", "accuracy", "event_f1")


@dataclass(frozen=True)
class Decision:
    """How probabilities become answers."""

    threshold: float
    events: EventRule | None = None

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "Decision":
        return cls(fields["threshold"], EventRule(**fields["events"]) if fields["events"] else None)


def curve_of(table: pd.DataFrame) -> Curve:
    return Curve.of(table["label"], table["probability"], table["weight"])


def choose_decision(out_of_fold: pd.DataFrame, with_events: bool, max_false_alarms: float | None = None) -> Decision:
    """Choose the threshold, and the event rule if wanted, on out-of-fold predictions."""
    threshold = curve_of(out_of_fold).best_threshold()
    return Decision(threshold, choose_event_rule(out_of_fold, threshold, max_false_alarms) if with_events else None)


def score(parts: Sequence[tuple[pd.DataFrame, Decision]]) -> tuple[Metrics, dict[str, str]]:
    """The pooled figures of tables that each have their own decision, and the reasons for those that are null."""
    table = pd.concat([part.assign(called=part["probability"].astype(float) >= rule.threshold) for part, rule in parts])
    metrics = curve_of(table).ranking_metrics() | threshold_metrics(table["label"], table["called"], table["weight"])
    reasons = {} if metrics["auroc"] is not None else {"auroc": "These examples are all of one class."}
    if table["duration"].min() > 1:
        return metrics | warning_metrics(table), reasons
    ruled = [(part, decision.events) for part, decision in parts if decision.events]
    if not ruled:
        return metrics | dict.fromkeys(EVENT_METRICS), reasons | {"event_f1": "Scattered seconds make no events."}
    figures, event_reasons = event_metrics(ruled)
    return metrics | figures, reasons | event_reasons


def validation_metrics(out_of_fold: pd.DataFrame, objective: str, max_false_alarms: float | None) -> dict[str, float]:
    """A trial's figures. Choosing an event rule is slow, so it is done only for an objective that needs one."""
    decision = choose_decision(out_of_fold, objective in EVENT_METRICS, max_false_alarms)
    return {name: value for name, value in score([(out_of_fold, decision)])[0].items() if value is not None}


def fold_scores(
    tables: Mapping[int, pd.DataFrame], fold: int, objective: str, max_false_alarms: float | None
) -> tuple[dict[str, float], dict[str, float]]:
    """The figures of all these folds pooled, and those of one. The order in which they ran plays no part."""
    own = validation_metrics(tables[fold], objective, max_false_alarms)
    if len(tables) == 1:
        return own, own
    return validation_metrics(pd.concat([tables[each] for each in sorted(tables)]), objective, max_false_alarms), own
