"""The curve against SzCORE's own scorer, and budgets of false alarms on synthetic scores."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit
from timescoring.annotations import Annotation
from timescoring.scoring import EventScoring

from pipelines.metrics.events import EventRule
from pipelines.metrics.intervals import share_interval
from pipelines.metrics.operating_curve import (
    BOUND,
    MOST_BACKGROUND,
    area_under,
    choose_event_rule,
    event_metrics,
    hours_needed,
    operating_curve,
)
from pipelines.metrics.operating_point import OperatingPoint, OperatingPointPolicy, choose_operating_point
from pipelines.metrics.scores import episodes
from tests.evaluation.test_events import PLAIN, run

HOUR = 3600


def noisy(random, subject, number):
    """With seizures that are near each other, long, or at an end, and alarms of the same kinds."""
    seconds = int(random.integers(1500, 3000))
    starts = random.choice([0, *random.integers(0, seconds, 4), seconds - 20], random.integers(0, 5))
    table = run(subject, number, seconds, [(start, start + random.choice([5, 40, 330, 700])) for start in starts], [])
    slow = np.interp(np.arange(seconds) / 60, np.arange(60), random.normal(size=60))
    return table.assign(probability=expit(slow + random.normal(table["label"], 0.7)).astype(np.float32))


def detections(probabilities, rule):
    padded = np.pad(probabilities.astype(float), rule.smoothing_seconds // 2, mode="edge")
    smooth = np.convolve(padded, np.ones(rule.smoothing_seconds), "valid") / rule.smoothing_seconds
    events = Annotation(smooth >= rule.threshold, 1).events
    return [(start, stop) for start, stop in events if stop - start >= rule.shortest_seconds]


def by_szcore(tables, rule):
    rows = []
    for table in tables:
        found = Annotation(detections(table["probability"].to_numpy(), rule), 1, len(table))
        scoring = EventScoring(Annotation(table["label"].to_numpy(bool), 1), found)
        rows.append((table["subject"][0], scoring.refTrue, scoring.tp, scoring.fp, len(table)))
    own = pd.DataFrame(rows, columns=["subject", "true", "tp", "fp", "seconds"]).groupby("subject").sum()
    return {
        "seizures": own["true"].sum(),
        "seizures_found": own["tp"].sum(),
        "false_alarms": own["fp"].sum(),
        "event_sensitivity": own.eval("tp / true").mean(),
        "event_f1": own.eval("2 * tp / (true + tp + fp)").mean(),
        "false_alarms_per_day": own.eval("86400 * fp / seconds").mean(),
    }


@pytest.mark.parametrize(("seed", "smoothing", "shortest"), [(0, 1, 1), (1, 5, 10), (2, 21, 5), (3, 11, 1), (4, 1, 10)])
def test_every_point_has_the_figures_of_szcores_scorer(seed, smoothing, shortest):
    random = np.random.default_rng(seed)
    tables = [noisy(random, "abc"[number // 2], number) for number in range(6)]
    curve = operating_curve([(pd.concat(tables), EventRule(smoothing, 0.4, shortest))])
    assert len({point["false_alarms"] for point in curve}) > 3
    for point in curve[:: len(curve) // 12] + curve[-1:]:
        expected = by_szcore(tables, EventRule(smoothing, point["threshold"], shortest))
        assert {name: point[name] for name in expected} == pytest.approx(expected)


def test_the_median_delay_is_of_all_seizures_found_and_tians_of_the_prompt_ones():
    delays = (2, 3, 20, 20, 35, 70)
    seizures = [(500 * number, 500 * number + 60) for number in range(1, 8)]
    table = run("a", 1, 4000, seizures, [(on + late, on + 80) for (on, _), late in zip(seizures, delays, strict=False)])
    figures, _ = event_metrics([(table, PLAIN)])
    assert (figures["seizures_found"], figures["median_delay_seconds"], figures["latency_seconds"]) == (6, 20, 3.5)
    assert [each.delay for each in episodes([(table, OperatingPoint(0.5, PLAIN))])] == [*delays, None]


def test_an_early_detection_has_no_delay_and_a_long_seizure_only_one():
    table = run("a", 1, 4000, [(100, 150), (1000, 1700)], [(80, 90), (1040, 1700)])
    assert event_metrics([(table, PLAIN)])[0]["median_delay_seconds"] == 20


def test_one_alarm_in_a_subjects_only_minute_is_not_half_of_the_rate():
    table = pd.concat([run("a", 1, 24 * HOUR, [], []), run("b", 2, 60, [], [(10, 20)])])
    assert event_metrics([(table, PLAIN)])[0]["false_alarms_per_day"] == pytest.approx(1, abs=0.001)


def test_no_rule_flags_most_of_the_background_though_that_would_score_best():
    clips = [run("a", number, 80, [(0, 40)], [(0, 60 if number else 0)]) for number in range(20)]
    table = pd.concat(clips)
    assert (table["probability"][table["label"] == 0] >= 0.5).mean() > MOST_BACKGROUND
    rule = choose_event_rule(table)
    flagged = sum(
        max(stop - max(start, 40), 0) for each in clips for start, stop in rule.events(each["probability"].values)
    )
    assert flagged <= MOST_BACKGROUND * 40 * len(clips)


def test_the_area_is_the_mean_sensitivity_over_budgets_on_a_logarithmic_scale():
    points = [(0, 0.0), (0, 0.5), (10, 0.9), (8, 0.9), (300, 1.0)]
    curve = [{"seizures": 9, "false_alarms_per_day": rate, "event_sensitivity": found} for rate, found in points]
    assert area_under(curve) == pytest.approx((0.5 + 0.9) / 2)


def test_models_with_thresholds_of_their_own_share_a_curve_that_passes_through_their_point():
    parts = [
        (run("a", 1, HOUR, [(100, 150)], [(100, 150), (900, 920)], level=0.3), EventRule(1, 0.2, 1)),
        (run("b", 2, HOUR, [(100, 150)], [(100, 150)], level=0.6), EventRule(5, 0.7, 1)),
    ]
    curve = operating_curve(parts)
    assert {(point["seizures_found"], point["false_alarms"]) for point in curve} == {(0, 0), (1, 1), (2, 1)}
    assert {point["threshold"] for point in curve} == {None}


def subjects(random, count, hours=8):
    """They differ in their level and in how often they have an artefact, of which some score as high as seizures."""
    tables = []
    for number in range(count):
        seizures = [(start, start + 40) for start in range(1000, hours * HOUR, 3 * HOUR)]
        table, scores = run(f"s{number}", 1, hours * HOUR, seizures, []), np.full(hours * HOUR, -4.0)
        for start in random.integers(0, len(scores), random.poisson(hours * random.lognormal(-0.5, 1))):
            scores[start : start + 30] = random.normal(-0.5, 1.2)
        for start, stop in seizures:
            scores[start:stop] = random.normal(2.5, 1.3)
        tables.append(table.assign(probability=expit(scores + random.normal(0, 0.5)).astype(np.float32)))
    return pd.concat(tables, ignore_index=True)


def test_a_budget_holds_on_new_subjects_where_the_rate_seen_in_validation_would_not():
    rates, budget = [], 3
    for seed in range(20):
        random = np.random.default_rng(seed)
        point = OperatingPoint(0.5, PLAIN, curve=operating_curve([(subjects(random, 8), PLAIN)]))
        naive = min(each["threshold"] for each in point.curve if each["false_alarms_per_day"] <= budget)
        chosen = point.within(budget).events.threshold
        new = {each["threshold"]: each for each in operating_curve([(subjects(random, 8), PLAIN)], [naive, chosen])}
        rates.append(
            [*(new[each]["false_alarms_per_day"] for each in (chosen, naive)), new[chosen]["event_sensitivity"]]
        )
    ours, naive, found = np.array(rates).T
    assert (ours <= budget).sum() >= 18 > 14 >= (naive <= budget).sum()
    assert ours.max() <= 3 * budget
    assert found.mean() > 0.4


def test_too_few_hours_are_named_with_those_that_would_do():
    def warnings(hours):
        table = run("a", 1, round(hours * HOUR), [(100, 160)], [(100, 160)])
        point = choose_operating_point(table, OperatingPointPolicy(2), with_events=True)
        assert event_metrics([(table, point.events)])[0]["seizures_found"] == 1
        assert point.curve[0][BOUND] == pytest.approx(stats.chi2.ppf(0.9, 2) / 2 * 24 / hours, rel=1e-4)
        return list(point.budget_warnings())

    assert "4.8 hours cannot show at most 2 false alarms a day with 90% confidence. That takes 28" in warnings(4.8)[0]
    assert warnings(hours_needed(2) + 0.01) == []


def test_a_budget_that_costs_every_seizure_says_so():
    table = pd.concat([run("a", 1, 30 * HOUR, [], [(100, 160)]), run("a", 2, HOUR, [(9, 60)], [(9, 60)], level=0.6)])
    point = choose_operating_point(table, OperatingPointPolicy(2), with_events=True)
    assert list(point.budget_warnings()) == ["At 2 false alarms a day, the model found no seizure in validation."]
    assert event_metrics([(table, point.within(5).events)])[0]["seizures_found"] == 1


@pytest.mark.parametrize("count", [2, 5, 15])
@pytest.mark.parametrize("shape", [(0.3, 0.1), (3, 1), (30, 30)])
def test_the_interval_of_the_share_found_holds_its_level(count, shape):
    random, held = np.random.default_rng(count), []
    for _ in range(200):
        totals = 1 + random.poisson(5 * random.lognormal(0, 0.7, count))
        low, high = share_interval(random.binomial(totals, random.beta(*shape, count)), totals)
        held.append(low <= shape[0] / sum(shape) <= high)
    assert np.mean(held) >= 0.9
    exact = stats.binomtest(16, 22).proportion_ci()
    assert share_interval([16, 0], [22, 0]) == pytest.approx([exact.low, exact.high])
