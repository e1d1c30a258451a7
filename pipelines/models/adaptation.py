"""Fitting a model to a hospital or a patient, and judging that on subjects or hours that it did not adapt on."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate

import pandas as pd
from scipy.special import gammaincinv

from pipelines.datasets.recording import Recording
from pipelines.errors import InputError
from pipelines.metrics.curve import Metrics
from pipelines.metrics.events import RATE
from pipelines.metrics.operating_curve import CONFIDENCE, operating_curve
from pipelines.metrics.operating_point import OperatingPoint, OperatingPointPolicy, choose_operating_point
from pipelines.metrics.scores import Parts
from pipelines.protocol.segments import Segment, detection_segments

MOST_FOLDS = 5
LATER_SHARE = 1 / 3
DEFAULT_BUDGET = 2.0  # false alarms a day, where no seizure is known and the model has no budget


@dataclass(frozen=True)
class Division:
    """The recordings' groups: folds to adapt on, each of which checks the others, unless `later` hours do that."""

    segments: dict[str, list[Segment]]  # by subject
    folds: list[set[str]]
    later: set[str]

    @property
    def adapted_on(self) -> set[str]:
        return set().union(*self.folds)


def _cut_in_time(segments: Sequence[Segment]) -> list[Segment]:
    cut, pieces = round((1 - LATER_SHARE) * sum(each.seconds for each in segments)), []
    for each, before in zip(segments, accumulate((each.seconds for each in segments), initial=0), strict=False):
        place = each.start + min(max(cut - before, 0), each.seconds)
        pieces += [replace(each, stop=place, group="earlier"), replace(each, start=place, group="later")]
    return [each for each in pieces if each.seconds]


def _dealt(groups: Sequence[str]) -> list[set[str]]:
    return [set(groups[fold::MOST_FOLDS]) for fold in range(min(len(groups), MOST_FOLDS))]


def _groups(segments: dict[str, list[Segment]]) -> tuple[list[str], list[str]]:
    """Those with a seizure and the others, in order."""
    positive = {each.group: None for own in segments.values() for each in own if each.group and each.labels().any()}
    others = {each.group: None for own in segments.values() for each in own if each.group not in positive}
    return list(positive), list(filter(None, others))


def divide(recordings: Sequence[Recording]) -> Division:
    """By subject. If only one has seizures, or there is only one, by time."""
    subjects = {each.subject: list[Recording]() for each in recordings if each.usable}
    for each in recordings:
        subjects.get(each.subject, []).append(each)
    if not subjects:
        raise InputError("These recordings have no usable signal.")
    segments = {name: detection_segments(own, "subject") for name, own in subjects.items()}
    positive, others = _groups(segments)
    if len(positive) > 1 or (not positive and len(others) > 1):
        return Division(segments, _dealt([*positive, *others]), set())
    if not positive:
        return Division({name: _cut_in_time(own) for name, own in segments.items()}, [{"earlier"}], {"later"})
    segments[positive[0]] = detection_segments(subjects[positive[0]], "within-subject")
    if len(positive := _groups(segments)[0]) < 2:
        raise InputError(
            "These recordings hold one seizure. Adapting by labels needs two: one to adapt on and a later one to "
            "check. Add recordings, or leave out those with the seizure to adapt by the rate of alarms."
        )
    earlier = len(positive) - max(1, round(LATER_SHARE * len(positive)))
    folds = _dealt(positive[:earlier])
    for place, group in enumerate(_groups(segments)[1]):
        folds[place % len(folds)].add(group)
    return Division(segments, folds, set(positive[earlier:]))


def adapted_point(old: OperatingPoint, scored: pd.DataFrame, budget: float | None) -> OperatingPoint:
    """By the labels. Without a seizure, every alarm counts as false, and only the event threshold moves."""
    assert old.events is not None
    if scored["label"].nunique() == 2:
        policy = OperatingPointPolicy(budget, lag_seconds=old.events.lag_seconds)
        return choose_operating_point(scored, policy, with_events=True)
    curve = operating_curve([(scored, old.events)], scale_up=True)
    return OperatingPoint(old.threshold, old.events, curve=curve).within(DEFAULT_BUDGET if budget is None else budget)


def cross_checked(
    scored: pd.DataFrame, folds: Sequence[Collection[str]], choose: Callable[[pd.DataFrame], OperatingPoint]
) -> Parts:
    """Each fold's seconds, at the point that the other folds choose."""
    inside = [scored["group"].isin(groups) for groups in folds]
    return [(scored[own], choose(scored[~own])) for own in inside]


def is_better(new: Metrics, old: Metrics, budget: float | None) -> bool:
    """Of two models' figures on labelled seizures that neither adapted on."""
    if budget is None:
        return (new["event_f1"] or 0) > (old["event_f1"] or 0) + 1e-9

    def merit(figures: Metrics) -> tuple[float, ...]:
        # One chance alarm breaks no budget: only the part of the rate counts that is 90% sure.
        alarms = figures["false_alarms"] or 0
        sure = _rate(figures) * gammaincinv(alarms, 1 - CONFIDENCE) / alarms if alarms else 0
        return -max(sure - budget, 0), round(figures["event_sensitivity"] or 0, 9), -_rate(figures)

    return bool(new["seizures_found"]) and merit(new) > merit(old)


def is_better_by_rate(new: Metrics, old: Metrics, budget: float, is_lowered: bool) -> bool:
    """Without seizures: a lower threshold must keep the budget, and a higher one must mend a broken one."""
    return _rate(new) <= budget if is_lowered else _rate(old) > max(_rate(new), budget)


def _rate(figures: Metrics) -> float:
    """Scaled up from the count, where there is too little background for a true one."""
    return figures[RATE] or 24 * (figures["false_alarms"] or 0) / (figures["hours"] or 1)
