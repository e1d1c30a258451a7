"""Figures of scores against parameters: each one over the search's trials, and two over a grid."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle
from matplotlib.ticker import FuncFormatter

from pipelines.hashing import digest
from pipelines.spaces.parameter import Parameter
from pipelines.spaces.space import Space
from study.analysis.figures.canvas import BLUE, GREY, INK, ORANGE, WIDE_INCHES, Picture, blank, finish, label
from study.analysis.markup import metric_name, value_text
from study.analysis.sensitivity_tables import VERDICTS
from study.records.sensitivity import SensitivityGrid
from study.search.journal import TrialRecord
from study.search.racing import estimated_scores

COLUMNS, MOST_PANELS = 4, 24
STYLES: dict[str, dict[str, Any]] = {
    "pruned": {"marker": "o", "ms": 3.5, "mfc": "none", "color": GREY},
    "complete": {"marker": "o", "ms": 3.5, "color": BLUE},
    "reference": {"marker": "D", "ms": 5.5, "color": ORANGE},
}
LEAST_COLOUR_RANGE = 0.05  # so that a tiny difference does not look large


def _slice(axes: Axes, name: str, parameter: Parameter, scored: Sequence[tuple[TrialRecord, float]]) -> None:
    used = [(trial, score) for trial, score in scored if parameter.applies(trial.configuration.params)]
    choices = [] if parameter.range else list(dict.fromkeys((*(parameter.choices or ()), parameter.reference)))
    for kind, style in STYLES.items():
        own = [pair for pair in used if kind == ("reference" if pair[0].number == 0 else pair[0].state)]
        values: list[Any] = [trial.configuration.params[name] for trial, _ in own]
        axes.plot([choices.index(value) if choices else value for value in values], [s for _, s in own], ls="", **style)
    if choices:
        axes.set_xticks(range(len(choices)), [label(value_text(each), max(28 // len(choices), 5)) for each in choices])
        axes.set_xlim(-0.5, len(choices) - 0.5)
    elif parameter.log and parameter.range:
        low, high = parameter.range
        axes.set_xscale("log")
        axes.set_xticks([low, float(f"{math.sqrt(low * high):.1g}"), high], minor=False)
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.minorticks_off()
    else:
        axes.locator_params(axis="x", nbins=4, integer=isinstance(parameter.reference, int))
    axes.set_xlabel(label(name))


def slices(searches: Sequence[Sequence[TrialRecord]], space: Space, metric: str, marks: Sequence[str]) -> list[Picture]:
    """A panel for each searched parameter; none unless two trials have a score."""
    scored = [pair for trials in searches for pair in estimated_scores(trials, metric)]
    searched = [(name, each) for name, each in space.parameters.items() if each.searched][:MOST_PANELS]
    if len(scored) <= len(searches) or not searched:
        return []
    rows = math.ceil(len(searched) / COLUMNS)
    figure = blank(WIDE_INCHES, 0.7 + 1.9 * rows)
    figure.subplots_adjust(hspace=0.45, wspace=0.22)
    panels = figure.subplots(rows, COLUMNS, sharey=True, squeeze=False)
    for axes, (name, parameter) in zip(panels.flat, searched, strict=False):
        _slice(axes, name, parameter, scored)
    for axes in panels.flat[len(searched) :]:
        axes.remove()
    for axes in panels[:, 0]:
        axes.set_ylabel(metric_name(metric))
    return [finish(figure, "parameters", f"Validation {metric_name(metric)} against each hyperparameter", marks)]


def heat_map(grid: SensitivityGrid, metric: str, marks: Sequence[str]) -> Picture:
    scores = np.array([[np.nan if cell.score is None else cell.score for cell in row] for row in grid.cells])
    figure = blank(WIDE_INCHES, 1.4 + 0.45 * len(scores), left=1.1, top=0.75)
    axes, (down, across) = figure.add_subplot(), grid.parameters
    top = float(np.nanmax(scores)) if np.isfinite(scores).any() else 1.0
    bottom = min(float(np.nanmin(scores)) if np.isfinite(scores).any() else 0.0, top - LEAST_COLOUR_RANGE)
    axes.pcolormesh(np.ma.masked_invalid(scores), cmap="Blues", vmin=bottom, vmax=top, edgecolors="white")
    for (row, column), score in np.ndenumerate(scores):
        colour = "white" if score > (bottom + top) / 2 else INK
        axes.text(
            column + 0.5,
            row + 0.5,
            "failed" if np.isnan(score) else f"{score:.3f}",
            ha="center",
            va="center",
            color=colour,
        )
    centre = [values.index(grid.params[name]) for name, values in zip(grid.parameters, grid.values, strict=True)]
    axes.add_patch(Rectangle((centre[1], centre[0]), 1, 1, fill=False, color=ORANGE, lw=2.5, clip_on=False))
    for set_ticks, values in zip((axes.set_yticks, axes.set_xticks), grid.values, strict=True):
        set_ticks(np.arange(len(values)) + 0.5, [label(value_text(value), 12) for value in values])
    axes.set(ylabel=label(down), xlabel=label(across))
    axes.set_title(f"{metric_name(metric)} around the {grid.around} (trial {grid.trial})", loc="right", color=GREY)
    title = f"{label(down, 24)} against {label(across, 24)}: {VERDICTS[grid.within_noise]}"
    return finish(figure, f"grid-{grid.around}-{digest(grid.parameters, length=8)}", title, marks)
