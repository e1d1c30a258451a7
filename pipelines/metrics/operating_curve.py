"""Seizures found against false alarms a day, as the threshold falls; and the point of that which meets a budget."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd
from scipy.ndimage import maximum_filter1d
from scipy.special import expit, logit

from pipelines.metrics.curve import Metrics
from pipelines.metrics.events import (
    DAY,
    LATENCY_LIMIT_SECONDS,
    MERGED_SECONDS,
    NEVER,
    RATE,
    EventRule,
    EventScorer,
    Heights,
    Places,
    Ruled,
    rate_weights,
    why_no_rate,
)
from pipelines.metrics.intervals import rate_interval

Point = dict[str, Any]  # a `threshold`, its figures, and the BOUND
OperatingCurve = Sequence[Point]  # the highest threshold first

BOUND = "false_alarms_per_day_at_most"
CONFIDENCE = 0.9  # that the subjects' population has no higher a rate than BOUND
AREA_RATES = (1, 100)  # false alarms a day
# SzCORE rewards an alarm that never ends on short recordings, so no threshold may flag more of the background.
MOST_BACKGROUND = 0.25
# A curve has a point for each seizure up to this many, and for each false alarm until they are too many to matter.
MOST_SEIZURE_POINTS = 200
ALARM_RANKS = np.unique(np.r_[0:20, 20 * 1.2 ** np.arange(50)].astype(int))
# Among equals the first wins, so the moderate ones come first.
SMOOTHING_SECONDS, SHORTEST_SECONDS = (11, 5, 21, 1), (5, 1, 10)
# On clips, event F1 meets far fewer false alarms than a ward does. So a rule may lose this much of it to be quieter.
QUIET_ALLOWANCE = 0.02
QUICK_ALLOWANCE = 0.01  # of the area under its curve, which a causal rule may lose to sound sooner


def _thresholds(scorer: EventScorer, heights: Heights) -> list[float]:
    """One above all peaks, and one below each peak that adds a seizure or a false alarm: midway to the next."""
    background, weights = heights[scorer.places[scorer.is_background]], scorer.weights[scorer.is_background]
    floor = 0.0
    if len(background):
        floor = max(floor, np.quantile(background, 1 - MOST_BACKGROUND, weights=weights, method="inverted_cdf"))
    seizures, others = np.empty(len(scorer.onsets)), heights.copy()
    for index, (first, last) in enumerate(zip(*scorer.credited, strict=True)):
        seizures[index], others[first:last] = heights[first:last].max(), NEVER
    alarms = np.unique(others[(others > floor) & (others == maximum_filter1d(others, MERGED_SECONDS))])[::-1]
    seizures = np.unique(seizures[seizures > floor])
    peaks = np.unique([floor, *seizures, *alarms])
    spread = np.linspace(0, len(seizures) - 1, min(len(seizures), MOST_SEIZURE_POINTS)).round().astype(int)
    kept = np.searchsorted(peaks, np.unique([*seizures[spread], *alarms[ALARM_RANKS[len(alarms) > ALARM_RANKS]]]))
    midway = np.maximum((peaks[kept] + peaks[kept - 1]) / 2, np.nextafter(peaks[kept - 1], 2))
    top = peaks[-1]  # with no next peak, the margin is 1 in log-odds, and at most half of what is left
    return [*midway.tolist(), float(max(min(expit(logit(min(top, 1)) + 1), (top + 1) / 2), top + 1e-9))]


def _sweep(heights: Heights, thresholds: Sequence[float]) -> Iterator[tuple[float, Places]]:
    """The seconds that each threshold flags, from the lowest up, so that each looks only at what the last left."""
    flagged = np.flatnonzero(heights >= min(thresholds))
    for threshold in sorted(set(thresholds)):
        yield threshold, (flagged := flagged[heights[flagged] >= threshold])


def _curve(scorer: EventScorer, heights: Heights, also: Sequence[float] = ()) -> list[Point]:
    points = []
    for threshold, flagged in _sweep(heights, [*_thresholds(scorer, heights), *also]):
        counts = scorer.counts(flagged)
        days, weights = counts.seconds / DAY, rate_weights(counts.seconds)
        bound = rate_interval(counts.false_alarms, days, weights, tail=1 - CONFIDENCE)[1]
        points.append({"threshold": threshold, **counts.figures(), BOUND: bound})
    return points[::-1]


def _swept(scorer: EventScorer, rules: Sequence[EventRule], also: Sequence[float] = ()) -> list[Point]:
    """Thresholds that differ move together, each by the same share of its way to 0 or 1. A point then names none."""
    heights = scorer.heights(rules)
    if len(set(rules)) == 1:
        return _curve(scorer, np.concatenate(heights), [rules[0].threshold, *also])
    level = [
        np.interp(own, [NEVER, 0, rule.threshold, 1 + 1e-6], [NEVER, 0, 0.5, 1])
        for own, rule in zip(heights, rules, strict=True)
    ]
    return [point | {"threshold": None} for point in _curve(scorer, np.concatenate(level), [0.5])]


def operating_curve(parts: Ruled, also: Sequence[float] = (), scale_up: bool = False) -> list[Point]:
    """With a point at the rules' own threshold and at those in `also`.

    Too little background gives no daily rates, unless the counts are to be scaled up whatever they rest on.
    """
    tables, rules = zip(*parts, strict=True)
    undefined = dict.fromkeys((RATE, BOUND) if why_no_rate(*tables) and not scale_up else ())
    return [point | undefined for point in _swept(EventScorer.of(parts), rules, also)]


def area_under(curve: OperatingCurve) -> float | None:
    """The event sensitivity that a budget buys, as a mean over AREA_RATES on a logarithmic scale."""
    if not curve[0]["seizures"]:
        return None
    rates, found = (np.maximum.accumulate([point[name] for point in curve]) for name in (RATE, "event_sensitivity"))
    edges = np.log(np.clip([*rates, np.inf], *AREA_RATES))
    return float(found @ np.diff(edges) / np.log(AREA_RATES[1] / AREA_RATES[0]))


def event_metrics(parts: Ruled) -> tuple[Metrics, dict[str, str]]:
    """The scores of tables that each have their own rule, and the reason for each figure that is null."""
    tables, rules = zip(*parts, strict=True)
    scorer, reasons = EventScorer.of(parts), {}
    flagged = scorer.flagged(rules)
    metrics = scorer.counts(flagged).figures() | scorer.latency(flagged)
    metrics["event_auc"] = area_under(_swept(scorer, rules)) if metrics["seizures"] else None
    if reason := why_no_rate(*tables):
        metrics[RATE], reasons[RATE] = None, reason
    if metrics["detected_within_10_s"] is None:
        reasons["latency_seconds"] = f"No seizure has {LATENCY_LIMIT_SECONDS} s of signal before its onset."
    elif metrics["latency_seconds"] is None:
        reasons["latency_seconds"] = f"No seizure was detected within {LATENCY_LIMIT_SECONDS} s."
    return metrics, reasons


def point_within(curve: OperatingCurve, budget: float) -> Point:
    """The point that finds most seizures while its BOUND keeps the budget, or failing that, while nothing is false.

    Without seizures to go by, it is the lowest such threshold.
    """
    allowed = list(takewhile(lambda point: point[BOUND] <= max(budget, curve[0][BOUND]), curve))
    if not curve[0]["seizures"]:
        return allowed[-1]
    return max(allowed, key=lambda point: (point["event_sensitivity"], -point[RATE]))


def hours_needed(budget: float) -> float:
    """Without a false alarm, and shared equally among the subjects, to show that a budget is kept."""
    return -24 * math.log(1 - CONFIDENCE) / budget if budget else math.inf


def choose_event_rule(table: pd.DataFrame, lag_seconds: int | None = None) -> EventRule:
    """The smoothing and the length with the largest area under their curve, at the threshold with the best event F1.

    A causal rule, which has `lag_seconds`, is the quickest of those whose area is near the largest.
    With too little background for a daily rate: of all rules near the best F1, the one that flags least background.
    """
    scorer, has_rate = EventScorer([table]), why_no_rate(table) is None
    areas, f1, loudness = dict[EventRule, float](), dict[EventRule, float](), dict[EventRule, int]()
    for shape in (
        EventRule(each, 0, shortest, lag_seconds) for each in SMOOTHING_SECONDS for shortest in SHORTEST_SECONDS
    ):
        (heights,) = scorer.heights([shape])
        curve, background = _curve(scorer, heights), heights[scorer.places[scorer.is_background]]
        for point in curve:
            rule = replace(shape, threshold=point["threshold"])
            f1[rule], loudness[rule] = point["event_f1"] or 0, 0 if has_rate else np.sum(background >= rule.threshold)
        areas |= dict.fromkeys(f1.keys() - areas.keys(), round(area_under(curve) or 0, 9))
    if has_rate and lag_seconds is not None:
        enough = max(areas.values()) - QUICK_ALLOWANCE
        good = (rule for rule in f1 if areas[rule] >= enough)
        return min(good, key=lambda rule: (rule.smoothing_seconds / 2 + rule.shortest_seconds, -f1[rule]))
    if has_rate:
        return max(f1, key=lambda rule: (areas[rule], f1[rule]))
    best = max(f1.values())
    near = [rule for rule in f1 if f1[rule] >= best - QUIET_ALLOWANCE and (f1[rule] or not best)]
    return min(near, key=lambda rule: (loudness[rule], -f1[rule]))
