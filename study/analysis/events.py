"""Seizures found, false alarms and delay: the sentences, tables and files that every report shares."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

import pandas as pd

from pipelines.metrics.events import RATE, Episode, EventRule
from pipelines.metrics.operating_curve import BOUND, CONFIDENCE, point_within
from pipelines.metrics.szcore import KINDS, NAMES
from study.analysis.markup import MISSING, Table, count, daily, number, p_value
from study.analysis.paired import SIGNIFICANCE
from study.records.result import Figures, Intervals, OperatingCurves
from study.tables import csv_text

FILES = ("by_seizure.csv", "by_false_alarm.csv")
BUDGETS = (0.5, 1, 2, 5, 10, 25, 100)  # false alarms a day
MOST_ROWS = 200


def events_sentence(figures: Figures, intervals: Intervals, rule: EventRule | None = None) -> str | None:
    """The answer in one sentence; None for a model without events."""
    if (alarms := figures.get("false_alarms")) is None:
        return None
    raised = f"{count(int(alarms), 'false alarm')} in {figures['hours'] or 0:,.1f} hours"
    if (rate := figures[RATE]) is None:
        cost = f"with {raised} (too little continuous background for a daily rate)"
    else:
        limits = intervals.get(RATE)
        interval = f"; 95% interval {daily(limits[0])} to {daily(limits[1])}" if limits else ""
        cost = f"at {daily(rate)} false alarms a day ({int(alarms):,} in {figures['hours'] or 0:,.1f} hours{interval})"
    if not (seizures := figures.get("seizures")):
        return f"There was no seizure to find. It ran {cost}."
    found = f"{figures['seizures_found']:,} of {count(int(seizures), 'seizure')} found"
    if limits := intervals.get("seizures_found"):
        found += f" (95% interval {limits[0] / seizures:.0%} to {limits[1] / seizures:.0%})"
    delay = figures["median_delay_seconds"]
    if delay is None or figures["detected_within_10_s"] is None:  # clips that begin at the onset show no delay
        return f"{found}, {cost}."
    reads_ahead = rule is not None and rule.lag_seconds is None
    return f"{found}, {cost}, a median of {delay:g} s after onset." + " A live alarm would be later." * reads_ahead


def warnings_sentence(figures: Figures) -> str | None:
    """The same for prediction."""
    if not (seizures := figures.get("seizures")) or figures.get("seizures_warned") is None:
        return None
    warned = (
        f"It warned of {figures['seizures_warned']} of {count(int(seizures), 'seizure')}, and was in warning for "
        f"{figures['time_in_warning']:.0%} of the time."
    )
    if (chance := figures["chance_p_value"]) is None:
        return warned
    verdict = "better than chance" if chance < SIGNIFICANCE else "not shown to beat chance"
    return f"{warned} Its ranking of the clips is {verdict} (p-value {p_value(chance)})."


def over_budget(figures: Figures, budget: float | None) -> list[str]:
    if budget is None or (rate := figures.get(RATE) or 0) <= budget:
        return []
    return [
        f"These subjects had {rate:.1f} false alarms a day, which is over the budget of {budget:g}. The report "
        "shows whose they are, and `study adapt` sets the threshold on recordings like theirs."
    ]


def rule_sentence(rule: EventRule | None, threshold: float, example: str = "second") -> str:
    """Which threshold decides what."""
    if rule is None:
        return f"A {example} is called positive from a probability of {threshold:.3g}."
    causal = f" The model is causal, with a lag of {rule.lag_seconds} s. A delay runs until the alarm could sound."
    return (
        f"A detection is {rule.shortest_seconds} s or more in which the probability, averaged over "
        f"{rule.smoothing_seconds} s, is at least {rule.threshold:.4g}. That threshold decides every seizure found and "
        f"every false alarm. Sensitivity, specificity and the other scores of single seconds use {threshold:.3g}."
    ) + causal * (rule.lag_seconds is not None)


def windows_table(by_window: Sequence[Figures] | None) -> Table:
    rows = [
        [
            *(str(own[name]) for name in ("window_seconds", "trial")),
            f"{own['seizures_found']} of {own['seizures']}",
            str(own["false_alarms"]),
            daily(own[RATE]),
            MISSING if (delay := own["median_delay_seconds"]) is None else f"{delay:g}",
        ]
        for own in by_window or ()
    ]
    columns = ["Window (s)", "Trial", "Seizures found", "False alarms", "A day", "Median delay (s)"]
    return Table("Window against delay, in validation", columns, rows)


def szcore_tables(szcore: Mapping[str, Any] | None) -> list[Table]:
    """Over subjects, and for each."""
    if not szcore:
        return []

    def cell(scores: Figures, name: str) -> str:
        text = daily if name == "fpRate" else number
        deviation = scores.get(f"{name}_std")
        return text(scores[name]) + ("" if deviation is None else f" ± {text(deviation)}")

    names = ["Sensitivity", "Precision", "F1", "False a day" + " (scaled up)" * szcore["scaled_up"]]
    kinds = dict(zip(("Sample", "Event"), KINDS, strict=True))
    overall = [[title, *(cell(szcore[kind], name) for name in NAMES)] for title, kind in kinds.items()]
    each = [
        [subject, title, *(cell(own[kind], name) for name in NAMES)]
        for subject, own in szcore["by_subject"].items()
        for title, kind in kinds.items()
    ]
    return [
        Table("SzCORE's scores: mean and deviation over subjects", ["Scoring", *names], overall),
        Table("SzCORE's scores by subject", ["Subject", "Scoring", *names], each),
    ]


def budgets_table(curves: OperatingCurves | None) -> Table:
    """What --max-false-alarms would choose, and what the test gave at that threshold."""
    rows = []
    if curves and curves.validation and (lowest := curves.validation[0][BOUND]) is not None:
        tested = {point["threshold"]: point for point in curves.test}
        for budget in BUDGETS:
            point = point_within(curves.validation, budget)
            cells = [f"{budget:g}"]
            for own in (tested.get(point["threshold"], {}), point):
                cells += [f"{own['seizures_found']} of {own['seizures']}" if own else MISSING, daily(own.get(RATE))]
                cells.append(MISSING if (delay := own.get("median_delay_seconds")) is None else f"{delay:g}")
            rows.append([*cells, "yes" if budget >= lowest else "no", f"{point['threshold']:.4g}"])
    alike = [list(own) for _, own in groupby(rows, key=lambda row: row[1:])]
    rows = [[" to ".join(dict.fromkeys((own[0][0], own[-1][0]))), *own[0][1:]] for own in alike]
    figures = [f"{side}: {name}" for side in ("Test", "Validation") for name in ("found", "a day", "delay (s)")]
    columns = ["Budget a day", *figures, f"Shown at {CONFIDENCE:.0%}", "Threshold"]
    return Table("At each budget of false alarms", columns, rows)


def _clock(seconds: int) -> str:
    return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def _split(episodes: Sequence[Episode]) -> tuple[list[Episode], list[Episode]]:
    return [each for each in episodes if each.kind != "false alarm"], [
        each for each in episodes if each.kind == "false alarm"
    ]


def episode_tables(episodes: Sequence[Episode]) -> list[Table]:
    """By seizure and by false alarm. Where there are too many, the misses and the surest alarms are kept."""
    seizures, alarms = _split(episodes)
    shown = (
        set(sorted(seizures, key=lambda each: each.kind == "found")[:MOST_ROWS]),
        set(sorted(alarms, key=lambda each: -each.probability)[:MOST_ROWS]),
    )

    def cells(each: Episode) -> list[str]:
        place = [each.recording, _clock(each.onset), number(each.end - each.onset)]
        return [*place, f"{each.probability:.4g}", f"{each.threshold:.4g}"]

    def title(name: str, own: Sequence[Episode]) -> str:
        return name + f" ({MOST_ROWS} of {len(own):,})" * (len(own) > MOST_ROWS)

    columns = ["File", "Time in file", "Length (s)", "Highest probability", "Threshold"]
    by_seizure = [[each.subject, each.kind, number(each.delay), *cells(each)] for each in seizures if each in shown[0]]
    by_alarm = [[each.subject, *cells(each)] for each in alarms if each in shown[1]]
    return [
        Table(title("By seizure", seizures), ["Subject", "Outcome", "Delay (s)", *columns], by_seizure),
        Table(title("By false alarm", alarms), ["Subject", *columns], by_alarm),
    ]


def episode_files(episodes: Sequence[Episode]) -> dict[str, str]:
    """The content of FILES."""
    seizures, alarms = (pd.DataFrame(own, columns=Episode._fields) for own in _split(episodes))
    seizures = seizures.assign(found=seizures["kind"].eq("found"), delay_seconds=seizures["delay"].astype("Int64"))
    columns = ["subject", "recording", "onset", "end", "probability", "threshold"]
    tables = seizures[[*columns, "found", "delay_seconds"]], alarms[columns]
    return dict(zip(FILES, map(csv_text, tables), strict=True))
