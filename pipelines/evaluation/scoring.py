"""All the figures of a table of examples that has a `probability` column."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import pandas as pd

from pipelines.evaluation.decision import Decision, DecisionPolicy, choose_decision
from pipelines.evaluation.events import event_metrics
from pipelines.evaluation.forewarning import warning_metrics
from pipelines.evaluation.metrics import (
    BY_PERSON,
    BY_PERSON_METRICS,
    CLOCK_METRICS,
    EVENT_METRICS,
    RANKING_METRICS,
    Curve,
    Metrics,
    mean_of_defined,
    threshold_metrics,
)

OBJECTIVES = ("auprc", "auroc", "auprc_by_person", "auroc_by_person", "f1", "accuracy", "event_f1")
Parts = Sequence[tuple[pd.DataFrame, Decision]]  # one model's examples, or one model's of each outer fold


def curve_of(table: pd.DataFrame) -> Curve:
    return Curve.of(table["label"], table["probability"], table["weight"])


def ranking_of_people(table: pd.DataFrame, column: str = "probability") -> list[Metrics]:
    """The AUROC and AUPRC of each person who has both classes."""
    labels, scores, weights = (table[name].to_numpy() for name in ("label", column, "weight"))
    return [
        Curve.of(labels[rows], scores[rows], weights[rows]).ranking_metrics()
        for rows in table.groupby("subject").indices.values()
        if labels[rows].min() < labels[rows].max()
    ]


def ranking_metrics(table: pd.DataFrame, column: str = "probability") -> Metrics:
    """Pooled, and as means over people. Only the pooled ones move with differences in level between people."""
    people = ranking_of_people(table, column)
    return Curve.of(table["label"], table[column], table["weight"]).ranking_metrics() | {
        name + BY_PERSON: mean_of_defined(person[name] for person in people) for name in RANKING_METRICS
    }


def parts_by_person(parts: Parts) -> dict[str, Parts]:
    """Each person's examples, with the decision that holds for them."""
    by_person = defaultdict(list)
    for table, decision in parts:
        for person, rows in table.groupby("subject"):
            by_person[str(person)].append((rows, decision.of(str(person))))
    return dict(sorted(by_person.items()))


def _clock_metrics(table: pd.DataFrame) -> tuple[Metrics, dict[str, str]]:
    if "clock" not in table or table["clock"].isna().any():
        return dict.fromkeys(CLOCK_METRICS), {"clock_auroc": "The times of these clips are not known."}
    figures = ranking_metrics(table, "clock")
    return {name: figures[name.removeprefix("clock_")] for name in CLOCK_METRICS}, {}


def score(parts: Parts) -> tuple[Metrics, dict[str, str]]:
    """The figures of tables that each have their own decision, and the reasons for those that are null."""
    if any(decision.by_person for _, decision in parts):
        parts = [part for own in parts_by_person(parts).values() for part in own]
    table = pd.concat([part.assign(called=part["probability"].astype(float) >= rule.threshold) for part, rule in parts])
    ranking, reasons = ranking_metrics(table), {}
    if ranking["auroc"] is None:
        reasons["auroc"] = "These examples are all of one class."
    elif ranking[BY_PERSON_METRICS[0]] is None:
        reasons[BY_PERSON_METRICS[0]] = "No subject, or file where subjects are not known, holds both classes."
    at_threshold = threshold_metrics(table["label"], table["called"], table["weight"])
    if table["duration"].min() > 1:
        clock, clock_reasons = _clock_metrics(table)
        reasons |= clock_reasons | {"chance_p_value": "It needs examples that did not choose the model."}
        return ranking | clock | at_threshold | warning_metrics(table), reasons
    ruled = [(part, decision.events) for part, decision in parts if decision.events]
    no_events = dict.fromkeys(EVENT_METRICS), {"event_f1": "Scattered seconds make no events."}
    events, event_reasons = event_metrics(ruled) if ruled else no_events
    return ranking | at_threshold | events, reasons | event_reasons


def validation_metrics(out_of_fold: pd.DataFrame, objective: str, policy: DecisionPolicy) -> dict[str, float]:
    """A trial's figures. Choosing an event rule is slow, so it is done only for an objective that needs one."""
    decision = choose_decision(out_of_fold, objective in EVENT_METRICS, policy)
    return {name: value for name, value in score([(out_of_fold, decision)])[0].items() if value is not None}


def fold_scores(
    tables: Mapping[int, pd.DataFrame], fold: int, objective: str, policy: DecisionPolicy = DecisionPolicy()
) -> tuple[dict[str, float], dict[str, float]]:
    """The figures of all these folds pooled, and those of one. The order in which they ran plays no part."""
    own = validation_metrics(tables[fold], objective, policy)
    if len(tables) == 1:
        return own, own
    return validation_metrics(pd.concat([tables[each] for each in sorted(tables)]), objective, policy), own
