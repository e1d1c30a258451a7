"""The threshold and the event rule that turn probabilities into answers, chosen on out-of-fold predictions."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from pipelines.datasets.findings import listed
from pipelines.metrics.curve import curve_of
from pipelines.metrics.events import EventRule
from pipelines.metrics.operating_curve import (
    BOUND,
    CONFIDENCE,
    OperatingCurve,
    choose_event_rule,
    hours_needed,
    operating_curve,
    point_within,
)


def too_few_hours(budget: float, hours: float) -> str:
    needed = hours_needed(budget)
    if math.isinf(needed):
        return "No number of hours can show a rate of 0 false alarms a day."
    shared = ", shared equally among the subjects" if hours >= needed else ""
    alarms = "false alarm" if budget == 1 else "false alarms"
    return (
        f"{hours:,.1f} hours cannot show at most {budget:g} {alarms} a day with {CONFIDENCE:.0%} confidence. "
        f"That takes {math.ceil(needed):,} hours without one{shared}."
    )


@dataclass(frozen=True)
class OperatingPoint:
    """A threshold for single examples, and a rule for events. The rule has its own threshold, and raises the alarms."""

    threshold: float
    events: EventRule | None = None
    # Where each subject has a model, its outputs have a scale of their own.
    by_subject: Mapping[str, "OperatingPoint"] = field(default_factory=dict)
    curve: OperatingCurve = ()  # that the rule was chosen on. Releases 0.1.0 and 0.2.0 kept none
    max_false_alarms: float | None = None  # the daily budget that it was chosen for

    def of(self, subject: str) -> "OperatingPoint":
        return self.by_subject.get(subject, self)

    def without_events(self) -> "OperatingPoint":
        return OperatingPoint(
            self.threshold, None, {subject: own.without_events() for subject, own in self.by_subject.items()}
        )

    @property
    def has_rates(self) -> bool:
        return bool(self.curve) and self.curve[0][BOUND] is not None

    def within(self, budget: float | None) -> "OperatingPoint":
        """Moved along its curve to a budget of false alarms a day. One whose curve has no rates stays."""
        if budget is None or self.events is None:
            return self
        threshold = point_within(self.curve, budget)["threshold"] if self.has_rates else self.events.threshold
        if self.has_rates and not self.curve[0]["seizures"] and self.curve[0][BOUND] > budget:
            threshold = max(threshold, self.events.threshold)  # nothing speaks for a lower one
        own = {subject: each.within(budget) for subject, each in self.by_subject.items()}
        return replace(self, events=replace(self.events, threshold=threshold), by_subject=own, max_false_alarms=budget)

    def budget_warnings(self) -> Iterator[str]:
        """Where its budget is not shown to hold, or costs every seizure."""
        if (budget := self.max_false_alarms) is None:
            return
        points = {name: own for name, own in (self.by_subject or {"": self}).items() if own.curve}

        def whose(names: list[str]) -> str:
            return f" This holds for the models of {listed(names)}." * bool(self.by_subject)

        if unshown := [name for name, own in points.items() if not own.has_rates or own.curve[0][BOUND] > budget]:
            reason = too_few_hours(budget, max(points[name].curve[0]["hours"] for name in unshown))
            yield f"{reason} So the budget may not hold.{whose(unshown)}"
        chosen = {name: point_within(own.curve, budget) for name, own in points.items() if own.has_rates}
        if blind := [name for name, point in chosen.items() if point["seizures"] and not point["seizures_found"]]:
            yield f"At {budget:g} false alarms a day, the model found no seizure in validation.{whose(blind)}"

    def to_json(self) -> dict[str, Any]:
        own = {subject: operating_point.to_json() for subject, operating_point in self.by_subject.items()}
        fields: dict[str, Any] = {"threshold": self.threshold, "events": self.events and self.events.to_json()}
        fields |= {} if self.max_false_alarms is None else {"max_false_alarms": self.max_false_alarms}
        return fields | ({"by_person": own} if own else {}) | ({"curve": list(self.curve)} if self.curve else {})

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "OperatingPoint":
        own = {subject: cls.from_json(each) for subject, each in fields.get("by_person", {}).items()}
        rule = EventRule(**fields["events"]) if fields["events"] else None
        return cls(fields["threshold"], rule, own, fields.get("curve", ()), fields.get("max_false_alarms"))


@dataclass(frozen=True)
class OperatingPointPolicy:
    """How a study chooses its operating points."""

    max_false_alarms: float | None = None
    per_subject: bool = False
    lag_seconds: int | None = None  # of a causal model


def choose_operating_point(
    out_of_fold: pd.DataFrame, policy: OperatingPointPolicy = OperatingPointPolicy(), *, with_events: bool
) -> OperatingPoint:
    """The threshold with the best Matthews correlation, and if wanted, an event rule with its curve."""
    rule = choose_event_rule(out_of_fold, policy.lag_seconds) if with_events else None
    own = {
        str(subject): choose_operating_point(
            rows, OperatingPointPolicy(lag_seconds=policy.lag_seconds), with_events=with_events
        )
        for subject, rows in (out_of_fold.groupby("subject") if policy.per_subject else ())
        if rows["label"].nunique() == 2
    }
    curve = operating_curve([(out_of_fold, rule)]) if rule else ()
    return OperatingPoint(curve_of(out_of_fold).best_threshold(), rule, own, curve).within(policy.max_false_alarms)
