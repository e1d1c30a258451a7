"""How probabilities become answers, chosen on out-of-fold predictions."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import pandas as pd

from pipelines.evaluation.events import EventRule, choose_event_rule
from pipelines.evaluation.metrics import Curve


@dataclass(frozen=True)
class Decision:
    """A threshold for single examples, and a rule for events."""

    threshold: float
    events: EventRule | None = None
    # Where each person has a model, its outputs have a scale of their own.
    by_person: Mapping[str, "Decision"] = field(default_factory=dict)

    def of(self, person: str) -> "Decision":
        return self.by_person.get(person, self)

    def without_events(self) -> "Decision":
        return Decision(self.threshold, None, {person: own.without_events() for person, own in self.by_person.items()})

    def to_json(self) -> dict[str, Any]:
        own = {person: decision.to_json() for person, decision in self.by_person.items()}
        fields = {"threshold": self.threshold, "events": asdict(self.events) if self.events else None}
        return fields | ({"by_person": own} if own else {})

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "Decision":
        own = {person: cls.from_json(each) for person, each in fields.get("by_person", {}).items()}
        return cls(fields["threshold"], EventRule(**fields["events"]) if fields["events"] else None, own)


@dataclass(frozen=True)
class DecisionPolicy:
    """How a study chooses its decisions."""

    max_false_alarms: float | None = None
    per_person: bool = False
    fixed_grid: bool = False  # of event thresholds, as in version 1 of the rules


def choose_decision(
    out_of_fold: pd.DataFrame, with_events: bool, policy: DecisionPolicy = DecisionPolicy()
) -> Decision:
    """Choose the threshold, and the event rule if wanted."""
    threshold = Curve.of(out_of_fold["label"], out_of_fold["probability"], out_of_fold["weight"]).best_threshold()
    rule = (
        choose_event_rule(out_of_fold, threshold, policy.max_false_alarms, policy.fixed_grid) if with_events else None
    )
    own = {
        str(person): choose_decision(rows, with_events, replace(policy, per_person=False))
        for person, rows in (out_of_fold.groupby("subject") if policy.per_person else ())
        if rows["label"].nunique() == 2
    }
    return Decision(threshold, rule, own)
