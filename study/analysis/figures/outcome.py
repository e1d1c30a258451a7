"""Figures of the test set. Their size does not grow with the number of examples."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from numpy.typing import NDArray

from pipelines.datasets.recording import runs_of
from pipelines.metrics.curve import Curve
from study.analysis.figures.canvas import (
    BLUE,
    GREY,
    HALF_INCHES,
    INK,
    ORANGE,
    WIDE_INCHES,
    Picture,
    blank,
    finish,
    label,
)
from study.analysis.markup import metric_name, number

CURVE_POINTS = 400
TIMELINE_BINS = 600
MOST_LANES = 24
LANE_INCHES = 1.0
CLOSE_UPS = 6
CLOSE_UP_MARGIN_SECONDS = 60
PALE_BLUE, PALE_ORANGE = "#b9d0ea", "#f8d9a8"


@dataclass(frozen=True)
class Plotted:
    """What the figures show: examples with a model's `probability` and `threshold`."""

    table: pd.DataFrame
    curves: Mapping[str, str]  # the columns to draw ROC curves of, each with its colour
    units: str  # subjects or files
    one_class_files: bool
    predicts: bool
    scattered: bool = False


def _thinned(across: NDArray[np.float64], up: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Points at even distances along the line, so that its corners survive."""
    along = np.append(0, np.cumsum(np.hypot(np.diff(across), np.diff(up))))
    after = np.searchsorted(along, np.linspace(0, along[-1], CURVE_POINTS))
    kept = np.unique(np.clip([after - 1, after], 0, len(along) - 1))
    return across[kept], up[kept]


def ranking_curves(tested: Plotted, marks: Sequence[str]) -> list[Picture]:
    """ROC and precision-recall; none where the test set holds one class."""
    table, colours = tested.table, tested.curves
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
        figure.legend(loc="lower center", ncols=2, fontsize=8, columnspacing=1, handlelength=1.3)
        pictures.append(finish(figure, name, f"{title} on the test set", marks))
    return pictures


def _draw_lane(axes: Axes, rows: pd.DataFrame, times: NDArray[np.float64]) -> None:
    """`times` are the edges of the rows. Where rows are merged, a seizure of any length still shows."""
    starts = np.unique(np.linspace(0, len(rows), TIMELINE_BINS, endpoint=False).astype(int))
    edges, probabilities = times[[*starts, len(rows)]], rows["probability"].to_numpy(float)
    positive = np.maximum.reduceat(rows["label"].to_numpy(), starts) > 0
    spans = [(edges[start], edges[stop] - edges[start]) for start, stop in runs_of(positive)]
    axes.broken_barh(spans, (0, 1.16), color=PALE_ORANGE, lw=0)
    axes.broken_barh(spans, (1.06, 0.1), color=ORANGE, lw=0.5)
    highest = np.maximum.reduceat(probabilities, starts)
    mean = np.add.reduceat(probabilities, starts) / np.diff(starts, append=len(rows))
    if len(starts) < len(rows):
        axes.fill_between(edges, [*mean, mean[-1]], [*highest, highest[-1]], step="post", color=PALE_BLUE, lw=0)
    axes.plot(edges, [*mean, mean[-1]], drawstyle="steps-post", color=BLUE, lw=0.9)
    thresholds = rows["threshold"].to_numpy()[starts]
    axes.plot(edges, [*thresholds, thresholds[-1]], drawstyle="steps-post", color=INK, lw=0.6, ls="--")
    axes.set(xlim=(edges[0], edges[-1]), ylim=(-0.02, 1.16), yticks=[0, 1])
    axes.locator_params(axis="x", nbins=5)
    axes.tick_params(labelsize=8, length=2)


def _add_legend(figure: Figure, positive: str, merged: bool) -> None:
    handles = [
        Patch(color=PALE_ORANGE, label=positive),
        Line2D([], [], color=BLUE, label="mean probability" if merged else "probability"),
        *[Patch(color=PALE_BLUE, label="highest")] * merged,
        Line2D([], [], color=INK, lw=0.6, ls="--", label="threshold"),
    ]
    figure.legend(handles=handles, loc="upper right", ncols=4, fontsize=8, columnspacing=1.2)


def _timeline(tested: Plotted, marks: Sequence[str]) -> Picture:
    table = tested.table
    if tested.one_class_files:
        lanes = [("seizure files" if value else "other files", rows) for value, rows in table.groupby("label")]
    else:
        lanes = list(table.groupby("subject"))
    shown = lanes[:MOST_LANES]
    longest = max(rows["duration"].sum() for _, rows in shown)
    unit, seconds = ("Hours", 3600) if longest > 3 * 3600 else ("Minutes", 60)
    figure = blank(WIDE_INCHES, 0.9 + LANE_INCHES * len(shown), left=1.4, top=0.55)
    for axes, (name, rows) in zip(figure.subplots(len(shown), squeeze=False).flat, shown, strict=True):
        _draw_lane(axes, rows, np.append(0, rows["duration"].cumsum()) / seconds)
        axes.set_ylabel(label(str(name), 14), rotation=0, ha="right", va="center")
    axes.set_xlabel(f"{unit} of tested signal, laid end to end")
    figure.subplots_adjust(hspace=0.45)
    merged = any(len(rows) > TIMELINE_BINS for _, rows in shown)
    _add_legend(figure, "pre-ictal" if tested.predicts else "annotated seizure", merged)
    part = f", first {len(shown)} of {len(lanes)} {tested.units}" if len(shown) < len(lanes) else ""
    return finish(figure, "timeline", f"Probability over time{part}", marks)


def _close_ups(table: pd.DataFrame, marks: Sequence[str]) -> list[Picture]:
    """Seizures spaced evenly through the test set, whatever the model made of them."""
    keys = table[["subject", "run"]]  # the tables of several subjects repeat their numbers
    table = table.assign(run=keys.ne(keys.shift()).any(axis=1).cumsum())
    runs, positive = table["run"].to_numpy(), table["label"].to_numpy(bool)
    onsets = np.flatnonzero(positive[1:] & ~positive[:-1] & (runs[1:] == runs[:-1])) + 1
    if not len(onsets):
        return []
    chosen = onsets[np.unique(np.linspace(0, len(onsets) - 1, CLOSE_UPS).round().astype(int))]
    columns = min(len(chosen), 3)
    lines = -(-len(chosen) // columns)
    figure = blank(WIDE_INCHES, 0.9 + 1.6 * lines, left=0.5, top=0.75)
    for place, onset in enumerate(chosen, 1):
        rows = table.iloc[max(onset - CLOSE_UP_MARGIN_SECONDS, 0) : onset + 2 * CLOSE_UP_MARGIN_SECONDS]
        rows, first = rows[rows["run"] == runs[onset]], table.iloc[onset]
        axes = figure.add_subplot(lines, columns, place)
        _draw_lane(axes, rows, np.append(rows["onset"], rows["onset"].iloc[-1] + 1) - float(first["onset"]))
        axes.set_title(f"{label(first['recording'])} at {first['onset']:,} s", fontsize=8)
        axes.set_xlabel("Seconds from the onset" if place > len(chosen) - columns else "")
    figure.subplots_adjust(hspace=0.55, wspace=0.15)
    _add_legend(figure, "annotated seizure", merged=False)
    return [finish(figure, "onsets", f"Around {len(chosen)} of {len(onsets)} seizure onsets", marks)]


def timelines(tested: Plotted, marks: Sequence[str]) -> list[Picture]:
    continuous = not (tested.predicts or tested.scattered)
    return [_timeline(tested, marks), *(_close_ups(tested.table, marks) if continuous else [])]
