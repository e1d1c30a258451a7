"""Curves of the test set. Their size does not grow with the number of examples."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pipelines.metrics.curve import Curve
from pipelines.metrics.events import RATE
from study.analysis.figures.canvas import (
    BLUE,
    GREY,
    HALF_INCHES,
    ORANGE,
    Picture,
    blank,
    finish,
)
from study.analysis.markup import capital, metric_name, number
from study.records.result import CalibrationFigures, Figures, OperatingCurves

CURVE_POINTS = 400


def _thinned(across: NDArray[np.float64], up: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Points at even distances along the line, so that its corners survive."""
    along = np.append(0, np.cumsum(np.hypot(np.diff(across), np.diff(up))))
    after = np.searchsorted(along, np.linspace(0, along[-1], CURVE_POINTS))
    kept = np.unique(np.clip([after - 1, after], 0, len(along) - 1))
    return across[kept], up[kept]


def ranking_curves(table: pd.DataFrame, colours: Mapping[str, str], marks: Sequence[str]) -> list[Picture]:
    """ROC and precision-recall of each column that has a colour; none where the test set holds one class."""
    curves = {role: Curve.of(table["label"], table[role], table["weight"]) for role in colours}
    if not all(curve.has_both_classes for curve in curves.values()):
        return []
    pictures = []
    for metric, name, title in (("auroc", "roc", "ROC"), ("auprc", "precision-recall", "Precision and recall")):
        figure = blank(HALF_INCHES, 4.3, bottom=1.0)
        axes = figure.add_subplot()
        for role, curve in curves.items():
            recall = np.append(0, curve.true / curve.true[-1])
            precision = curve.true / (curve.true + curve.false)
            text = f"{role}, {metric_name(metric)} {number(curve.ranking_metrics()[metric])}"
            if metric == "auroc":
                axes.plot(
                    *_thinned(np.append(0, curve.false / curve.false[-1]), recall), color=colours[role], label=text
                )
            else:
                axes.step(*_thinned(recall, np.append(precision[0], precision)), color=colours[role], label=text)
        chance = [0, 1] if metric == "auroc" else [np.average(table["label"], weights=table["weight"])] * 2
        axes.plot([0, 1], chance, ls=":", color=GREY, label="chance")
        names = ("False positive rate", "Sensitivity") if metric == "auroc" else ("Recall (sensitivity)", "Precision")
        axes.set(xlabel=names[0], ylabel=names[1], xlim=(-0.01, 1.01), ylim=(-0.01, 1.02))
        figure.legend(loc="lower center", ncols=2)
        pictures.append(finish(figure, name, f"{title} on the test set", marks))
    return pictures


def reliability_diagram(figures: CalibrationFigures | None, marks: Sequence[str]) -> list[Picture]:
    if figures is None or not 0 < figures.positive_share < 1:
        return []
    figure = blank(HALF_INCHES, 4.3, bottom=1.0)
    axes = figure.add_subplot()
    axes.plot([0, 1], [0, 1], ls=":", color=GREY, label="perfect")
    for name, own, colour in (("raw", figures.raw, ORANGE), ("calibrated", figures.calibrated, BLUE)):
        if own:
            bins = pd.DataFrame(own.bins)
            axes.plot(bins["predicted"], bins["observed"], color=colour, lw=1, label=f"{name}, Brier {own.brier:.3g}")
            axes.scatter(bins["predicted"], bins["observed"], 2 + 3 * np.log10(bins["examples"]) ** 2, colour)
    axes.set(xlabel="Probability given", ylabel="Share that was positive", xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))
    figure.legend(loc="lower center", ncols=2)
    return [finish(figure, "reliability", "Reliability on the test set", marks)]


def operating_curves(curves: OperatingCurves | None, own: Figures, marks: Sequence[str]) -> list[Picture]:
    """Seizures found and delay against false alarms. `own` are the test figures at the model's threshold."""
    if curves is None or not own["seizures"]:
        return []
    across = "false_alarms" if own[RATE] is None else RATE
    sides = {"validation": (curves.validation, GREY), "test": (curves.test, BLUE)}
    drawn = {side: (pd.DataFrame(points, dtype=float), colour) for side, (points, colour) in sides.items() if points}
    drawn["the model's threshold"] = pd.DataFrame([own], dtype=float), ORANGE
    if across != RATE or not curves.validation or curves.validation[0][RATE] is None:
        drawn.pop("validation", None)  # counts over other hours cannot share an axis
    pictures = []
    for name, title in (("operating-curve", "Seizures found"), ("delay", "Median delay")):
        if name == "delay" and own["detected_within_10_s"] is None:
            break
        figure = blank(HALF_INCHES, 4.3, bottom=1.0)
        axes = figure.add_subplot()
        for side, (points, colour) in drawn.items():
            values = (
                points["median_delay_seconds"] if name == "delay" else 100 * points.eval("seizures_found / seizures")
            )
            style = "o" if colour == ORANGE else "-"
            axes.plot(points[across], values, style, drawstyle="steps-post", color=colour, label=side, clip_on=False)
        axes.set_xscale("symlog", linthresh=1, linscale=0.5)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.set(xlabel=capital(metric_name(across)), ylabel="Seconds after onset" if name == "delay" else "Per cent")
        axes.set(xlim=(0, max(axes.get_xlim()[1], 10)), ylim=(0, None if name == "delay" else 101))
        figure.legend(loc="lower center", ncols=3)
        pictures.append(finish(figure, name, f"{title} against false alarms", marks))
    return pictures
