"""The probability over time, with the files, the detections and the mistakes. Its size does not grow with the hours."""

from collections.abc import Iterator, Sequence
from pathlib import PurePosixPath

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from numpy.typing import NDArray

from pipelines.datasets.recording import runs_of
from pipelines.metrics.events import Episode, EventScorer
from pipelines.metrics.scores import Parts, parts_by_subject, ruled
from study.analysis.figures.canvas import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    PALE_BLUE,
    PALE_ORANGE,
    RED,
    WIDE_INCHES,
    Picture,
    blank,
    finish,
    label,
)

TIMELINE_BINS = 600
MOST_LANES, LANES_A_PAGE = 24, 8
LANE_INCHES = 1.2
CHARACTERS_A_LANE = 115  # of file names
CLOSE_UPS = 6
CLOSE_UP_MARGIN_SECONDS = 60
TOP = 1.32
MARKERS = {"missed": "x", "false alarm": "v"}


def _deciding(parts: Parts) -> pd.DataFrame:
    """The examples with the `probability` and the `threshold` whose comparison gives the model's answer."""
    tables = []
    for table, rule in ruled(parts):
        scorer = EventScorer([table])
        heights = scorer.heights([rule])[0][scorer.places]
        tables.append(table.assign(probability=heights.clip(min=0), threshold=rule.threshold, has_events=True))
    tables = tables or [
        table.assign(threshold=point.threshold, has_events=False)
        for own in parts_by_subject(parts).values()
        for table, point in own
    ]
    return pd.concat(tables, ignore_index=True)


def _draw_lane(axes: Axes, rows: pd.DataFrame, times: NDArray[np.float64]) -> None:
    """`times` are the edges of the rows. Where rows are merged, a seizure or a detection of any length still shows."""
    starts = np.unique(np.linspace(0, len(rows), TIMELINE_BINS, endpoint=False).astype(int))
    edges, probabilities = times[[*starts, len(rows)]], rows["probability"].to_numpy(float)

    def spans(mask: pd.Series) -> list[tuple[float, float]]:
        runs = runs_of(np.maximum.reduceat(mask.to_numpy(bool), starts))
        return [(edges[start], edges[stop] - edges[start]) for start, stop in runs]

    axes.broken_barh(seizures := spans(rows["label"]), (0, TOP), color=PALE_ORANGE, lw=0)
    axes.broken_barh(seizures, (1.2, 0.1), color=ORANGE, lw=0.5)
    detected = rows["has_events"] & (rows["probability"] >= rows["threshold"])
    axes.broken_barh(spans(detected), (1.06, 0.1), color=BLUE, lw=0.5)
    highest = np.maximum.reduceat(probabilities, starts)
    mean = np.add.reduceat(probabilities, starts) / np.diff(starts, append=len(rows))
    if len(starts) < len(rows):
        axes.fill_between(edges, [*mean, mean[-1]], [*highest, highest[-1]], step="post", color=PALE_BLUE, lw=0)
    axes.plot(edges, [*mean, mean[-1]], drawstyle="steps-post", color=BLUE, lw=0.9)
    thresholds = rows["threshold"].to_numpy()[starts]
    axes.plot(edges, [*thresholds, thresholds[-1]], drawstyle="steps-post", color=INK, lw=0.6, ls="--")
    axes.set(xlim=(edges[0], edges[-1]), ylim=(-0.02, TOP), yticks=[0, 1])
    axes.locator_params(axis="x", nbins=5)
    axes.tick_params(labelsize=8, length=2)


def _mark_files(axes: Axes, rows: pd.DataFrame, times: NDArray[np.float64], mistakes: Sequence[Episode]) -> None:
    """Mark each mistake and each file's start. Files with a mistake are named first, and the others where they fit."""
    places, onsets = rows.groupby("recording", sort=False).indices, rows["onset"].to_numpy()
    mistakes = [each for each in mistakes if each.recording in places]
    for kind, marker in MARKERS.items():
        own = [(places[each.recording], each.peak) for each in mistakes if each.kind == kind]
        at = times[[file[np.searchsorted(onsets[file], peak, side="right") - 1] for file, peak in own]]
        axes.plot(np.unique(at), np.full(len(set(at)), 1.25), marker, color=RED, ms=4, clip_on=False)
    starts = {str(name): times[file[0]] / times[-1] for name, file in places.items()}
    if len(starts) <= TIMELINE_BINS // 4:
        axes.vlines([start * times[-1] for start in starts.values()], 0, TOP, color=GREY, lw=0.3)
    taken: list[tuple[float, float]] = []
    for name in dict.fromkeys([*(each.recording for each in mistakes), *starts]):
        text = label(PurePosixPath(name).name, 24)
        width = (len(text) + 2) / CHARACTERS_A_LANE
        left = min(starts[name], 1.02 - width)
        if all(left + width <= first or left >= last for first, last in taken):
            taken.append((left, left + width))
            axes.text(left, 1.06, ("|" if left == starts[name] else "") + text, fontsize=8, transform=axes.transAxes)


def _add_legend(figure: Figure, table: pd.DataFrame, merged: bool, with_mistakes: bool) -> None:
    has_events, thresholds = table["has_events"].any(), table["threshold"].unique()
    value = f" {thresholds[0]:.4g}" if len(thresholds) == 1 else ""
    handles = [
        Patch(color=ORANGE, label="pre-ictal" if table["duration"].min() > 1 else "annotated seizure"),
        *[Patch(color=BLUE, label="detection")] * int(has_events),
        Line2D([], [], color=BLUE, label="mean " * merged + "smoothed " * int(has_events) + "probability"),
        *[Patch(color=PALE_BLUE, label="highest")] * merged,
        Line2D([], [], color=INK, lw=0.6, ls="--", label=f"threshold{value}"),
        *(Line2D([], [], color=RED, ls="", marker=sign, label=kind) for kind, sign in MARKERS.items() if with_mistakes),
    ]
    top = 1 - 0.4 / figure.get_size_inches()[1]
    figure.legend(handles=handles, loc="upper right", bbox_to_anchor=(1, top), ncols=7)


def _timeline(table: pd.DataFrame, episodes: Sequence[Episode], units: str, marks: Sequence[str]) -> Iterator[Picture]:
    if units == "files" and table.groupby("subject")["label"].nunique().max() == 1:
        lanes = [("seizure files" if value else "other files", rows) for value, rows in table.groupby("label")]
    else:
        lanes = list(table.groupby("subject"))
    mistakes = [each for each in episodes if each.kind != "found"]
    wrong = {each.subject for each in mistakes}
    chosen = sorted(sorted(range(len(lanes)), key=lambda place: lanes[place][0] not in wrong)[:MOST_LANES])
    longest = max(lanes[place][1]["duration"].sum() for place in chosen)
    unit, seconds = ("Hours", 3600) if longest > 3 * 3600 else ("Minutes", 60)
    for page, first in enumerate(range(0, len(chosen), LANES_A_PAGE), 1):
        shown = [lanes[place] for place in chosen[first : first + LANES_A_PAGE]]
        figure = blank(WIDE_INCHES, 1.1 + LANE_INCHES * len(shown), left=1.4, top=0.95)
        for axes, (name, rows) in zip(figure.subplots(len(shown), squeeze=False).flat, shown, strict=True):
            _draw_lane(axes, rows, times := np.append(0, rows["duration"].cumsum()) / seconds)
            _mark_files(axes, rows, times, mistakes)
            axes.set_ylabel(label(str(name), 14), rotation=0, ha="right", va="center")
        axes.set_xlabel(f"{unit} of tested signal, laid end to end")
        figure.subplots_adjust(hspace=0.7)
        _add_legend(figure, table, any(len(rows) > TIMELINE_BINS for _, rows in shown), bool(episodes))
        part = f", {len(shown)} of {len(lanes)} {units}" if len(shown) < len(lanes) else ""
        yield finish(figure, "timeline" + f"-{page}" * (page > 1), f"Probability over time{part}", marks)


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
    figure = blank(WIDE_INCHES, 1.1 + 1.6 * lines, left=0.5, top=0.95)
    for place, onset in enumerate(chosen, 1):
        rows = table.iloc[max(onset - CLOSE_UP_MARGIN_SECONDS, 0) : onset + 2 * CLOSE_UP_MARGIN_SECONDS]
        rows, first = rows[rows["run"] == runs[onset]], table.iloc[onset]
        axes = figure.add_subplot(lines, columns, place)
        _draw_lane(axes, rows, np.append(rows["onset"], rows["onset"].iloc[-1] + 1) - float(first["onset"]))
        axes.set_title(f"{label(first['recording'])} at {first['onset']:,} s", fontsize=8)
        axes.set_xlabel("Seconds from the onset" if place > len(chosen) - columns else "")
    figure.subplots_adjust(hspace=0.55, wspace=0.15)
    _add_legend(figure, table, merged=False, with_mistakes=False)
    return [finish(figure, "onsets", f"Around {len(chosen)} of {len(onsets)} seizure onsets", marks)]


def timelines(parts: Parts, episodes: Sequence[Episode], units: str, marks: Sequence[str]) -> list[Picture]:
    """`units` is subjects or files."""
    table = _deciding(parts)
    if len(parts) > 1:  # a subject may have been tested in several outer folds
        table = table.sort_values(["subject", "recording", "onset"], ignore_index=True)
    return [*_timeline(table, episodes, units, marks), *(_close_ups(table, marks) if ruled(parts) else [])]
