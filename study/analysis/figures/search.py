"""Figures from cross-validation: progress, importance and sensitivity."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter

from pipelines.hashing import digest
from pipelines.models.cost import Cost
from study.analysis.figures.canvas import (
    BLUE,
    GREY,
    HALF_INCHES,
    ORANGE,
    RED,
    Picture,
    blank,
    finish,
    label,
)
from study.analysis.importance import importance_verdict
from study.analysis.markup import metric_name, value_text
from study.analysis.sensitivity_tables import VERDICTS
from study.records.sensitivity import Importance, SensitivityCurve
from study.search.journal import TrialRecord, ranked_trials
from study.search.racing import estimated_scores

# Ticks that are nearer than this share of the axis would print over each other.
LEAST_TICK_GAP = 0.11


def quality_against_cost(
    searches: Sequence[Sequence[TrialRecord]], metric: str, limit: Cost, marks: Sequence[str]
) -> list[Picture]:
    scored = [pair for trials in searches for pair in estimated_scores(trials, metric) if all(pair[0].cost)]
    titles = {"size": "MB", "scoring time": "CPU seconds for an hour of EEG"}
    pictures = []
    for index, (name, unit) in enumerate(titles.items() if len(scored) > 1 else ()):
        figure = blank(HALF_INCHES, 4.3, bottom=1.0)
        axes = figure.add_subplot()
        for state, text, colour, face in (
            ("pruned", "pruned (estimate)", GREY, "none"),
            ("complete", "complete", BLUE, BLUE),
        ):
            if points := [
                (trial.cost[index], min(max(score, 0), 1)) for trial, score in scored if trial.state == state
            ]:
                axes.plot(*zip(*points, strict=True), "o", ms=4.5, label=text, color=colour, mfc=face)
        if (most := limit[index]) is not None:
            axes.axvline(most, color=RED, lw=1, label="limit")
        axes.set(xscale="log", xlabel=f"{unit}, of one fold model", ylabel=f"Validation {metric_name(metric)}")
        ticks = sorted({float(f"{each:.2g}") for each in np.geomspace(*axes.get_xlim(), num=9)[1::2]})
        axes.set_xticks(ticks, [f"{each:g}" for each in ticks])
        axes.minorticks_off()
        figure.legend(loc="lower center", ncols=3)
        pictures.append(finish(figure, name.replace(" ", "-"), f"Quality against {name}", marks))
    return pictures


def progress(searches: Sequence[Sequence[TrialRecord]], metric: str, marks: Sequence[str]) -> Picture:
    figure = blank(HALF_INCHES, 4.3, bottom=1.0)
    axes = figure.add_subplot()
    last = max((trial.number for trials in searches for trial in trials), default=0)
    for trials in searches:
        complete = sorted((trial.number, trial.score or 0) for trial in trials if trial.state == "complete")
        numbers, scores = np.array(complete).reshape(-1, 2).T
        estimates = estimated_scores(trials, metric)
        if pruned := [(trial.number, min(max(score, 0), 1)) for trial, score in estimates if trial.state == "pruned"]:
            axes.plot(*zip(*pruned, strict=True), "o", ms=4, mfc="none", color=GREY, label="pruned (estimate)")
        if failed := [trial.number for trial in trials if trial.state == "failed"]:
            axes.plot(
                failed, [0.03] * len(failed), "x", color=RED, transform=axes.get_xaxis_transform(), label="failed"
            )
        axes.plot(numbers, scores, "o", ms=4.5, color=BLUE, label="complete")
        if eligible := sorted((trial.number, trial.score or 0) for trial in ranked_trials(trials)):
            leading = np.maximum.accumulate([score for _, score in eligible])
            axes.step(
                [*dict(eligible), last], [*leading, leading[-1]], where="post", color=BLUE, lw=1, label="best so far"
            )
        if 0 in numbers:
            axes.plot(0, scores[0], "D", ms=7, color=ORANGE, label="reference")
    handles, names = axes.get_legend_handles_labels()
    entries = dict(zip(names, handles, strict=True))
    figure.legend(entries.values(), entries, loc="lower center", ncols=3)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    axes.set(xlabel="Trial", ylabel=f"Validation {metric_name(metric)}", xlim=(-0.5 - last / 100, last * 1.01 + 0.5))
    axes.margins(y=0.1)
    axes.set_ylim(top=min(axes.get_ylim()[1], 1.004))
    title = "Search progress" + (f" in each of {len(searches)} outer folds" if len(searches) > 1 else "")
    return finish(figure, "progress", title, marks)


def importance_bars(found: Importance, marks: Sequence[str]) -> Picture:
    entries = found.parameters
    figure = blank(HALF_INCHES, 1.2 + 0.25 * len(entries), left=1.6)
    axes = figure.add_subplot()
    colours = [GREY if entry.within_noise else BLUE for entry in entries]
    bars = axes.barh(range(len(entries)), [entry.share for entry in entries], color=colours, height=0.65)
    texts = [", ".join(filter(None, importance_verdict(entry))) for entry in entries]
    axes.bar_label(bars, texts, padding=4, fontsize=8)
    axes.set_yticks(range(len(entries)), [label(entry.parameter, 20) for entry in entries])
    axes.set(xlabel="Share of the importance", xlim=(0, entries[0].share * 2.2), ylim=(len(entries) - 0.4, -0.6))
    axes.set_xticks([tick for tick in axes.get_xticks() if tick <= min(axes.get_xlim()[1], 1)])
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    return finish(figure, "importance", f"Hyperparameter importance over {found.trials} trials", marks)


def _place_values(axes: Axes, values: Sequence[Any], log: bool) -> tuple[list[float], bool]:
    """Where each value goes, and whether a line between them means anything."""
    ordered = all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)
    spread = ordered and len(values) > 1 and values[0] > 0 and values[-1] / values[0] >= 8
    if not ordered or len(values) < 2 or (log and values[0] <= 0):
        axes.set_xticks(range(len(values)), [label(value_text(value), max(64 // len(values), 6)) for value in values])
        axes.set_xlim(-0.4, len(values) - 0.6)
        return list(range(len(values))), ordered
    scaled = np.array(values, float)
    if log or spread:
        axes.set_xscale("log")
        axes.minorticks_off()
        scaled = np.log(scaled)
    shown = [0]
    for index in range(1, len(values)):
        if scaled[index] - scaled[shown[-1]] >= LEAST_TICK_GAP * np.ptp(scaled):
            shown.append(index)
    axes.set_xticks([values[index] for index in shown])
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}" if value >= 1000 else f"{value:.3g}"))
    return list(values), True


def sensitivity_curve(
    curve: SensitivityCurve, metric: str, limits: tuple[float, float], marks: Sequence[str]
) -> Picture:
    figure = blank(HALF_INCHES, 3.1, top=0.7)
    axes, name, points = figure.add_subplot(), curve.parameter, curve.points
    places, joined = _place_values(axes, [point.value for point in points], curve.log)
    colour = BLUE if curve.within_noise is False else GREY
    scores = [np.nan if point.score is None else point.score for point in points]
    axes.plot(places, scores, "o-" if joined else "o", color=colour, ms=4.5, lw=1.3)
    for place, point in zip(places, points, strict=True):
        if point.score is None:
            axes.plot(place, limits[0], "x", color=RED, clip_on=False)
            axes.annotate("failed", (place, limits[0]), (0, 6), textcoords="offset points", ha="center", color=RED)
        elif point.value == curve.params[name]:
            axes.axhline(point.score, color=ORANGE, lw=0.8, ls="--")
            axes.plot(place, point.score, "D", color=ORANGE, ms=6.5)
        elif point.interval:
            axes.errorbar(place, point.score, np.ptp(point.interval) / 2, color=colour, capsize=3, lw=1)
    axes.set(xlabel=label(name, 50), ylabel=f"{metric_name(metric)}, mean of the folds", ylim=limits)
    axes.set_title(f"around the {curve.around} (trial {curve.trial})", loc="right", color=GREY, fontsize=8)
    stem = name if re.fullmatch(r"[a-z0-9_]{1,60}", name) else digest(name, length=8)
    title = f"{label(name, 24)}: {VERDICTS[curve.within_noise]}"
    return finish(figure, f"sensitivity-{curve.around}-{stem}", title, marks)


def sensitivity_curves(curves: Sequence[SensitivityCurve], metric: str, marks: Sequence[str]) -> list[Picture]:
    """All on one scale, so that a small effect looks small."""
    ends = [
        point.score + side * np.ptp(point.interval or [0]) / 2
        for curve in curves
        for point in curve.points
        for side in (-1, 1)
        if point.score is not None
    ]
    limits = max(min(ends, default=0), 0) - 0.01, min(max(ends, default=1), 1) + 0.01
    return [sensitivity_curve(curve, metric, limits, marks) for curve in curves]
