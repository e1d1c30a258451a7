"""The threshold and the event rule that turn probabilities into answers, chosen on out-of-fold predictions."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import pandas as pd

from pipelines.metrics.curve import curve_of
from pipelines.metrics.events import EventRule, choose_event_rule


@dataclass(frozen=True)
class OperatingPoint:
    """A threshold for single examples, and a rule for events. The rule has its own threshold, and raises the alarms."""

    threshold: float
    events: EventRule | None = None
    # Where each subject has a model, its outputs have a scale of their own.
    by_subject: Mapping[str, "OperatingPoint"] = field(default_factory=dict)

    def of(self, subject: str) -> "OperatingPoint":
        return self.by_subject.get(subject, self)

    def without_events(self) -> "OperatingPoint":
        return OperatingPoint(
            self.threshold, None, {subject: own.without_events() for subject, own in self.by_subject.items()}
        )

    def to_json(self) -> dict[str, Any]:
        own = {subject: operating_point.to_json() for subject, operating_point in self.by_subject.items()}
        fields = {"threshold": self.threshold, "events": asdict(self.events) if self.events else None}
        return fields | ({"by_person": own} if own else {})

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "OperatingPoint":
        own = {subject: cls.from_json(each) for subject, each in fields.get("by_person", {}).items()}
        return cls(fields["threshold"], EventRule(**fields["events"]) if fields["events"] else None, own)


@dataclass(frozen=True)
class OperatingPointPolicy:
    """How a study chooses its operating points."""

    max_false_alarms: float | None = None
    per_subject: bool = False
    fixed_grid: bool = False  # of event thresholds, as in version 1 of the rules
    quiet_on_clips: bool = False  # from version 3


def choose_operating_point(
    out_of_fold: pd.DataFrame, policy: OperatingPointPolicy = OperatingPointPolicy(), *, with_events: bool
) -> OperatingPoint:
    """The threshold with the best Matthews correlation, and if wanted, the event rule with the best event F1."""
    threshold = curve_of(out_of_fold).best_threshold()
    rule = (
        choose_event_rule(out_of_fold, threshold, policy.max_false_alarms, policy.fixed_grid, policy.quiet_on_clips)
        if with_events
        else None
    )
    own = {
        str(subject): choose_operating_point(rows, replace(policy, per_subject=False), with_events=with_events)
        for subject, rows in (out_of_fold.groupby("subject") if policy.per_subject else ())
        if rows["label"].nunique() == 2
    }
    return OperatingPoint(threshold, rule, own)
