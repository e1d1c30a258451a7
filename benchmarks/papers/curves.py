"""The sensitivity curves that the papers drew, around the references, on subjects that the fits never saw."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from benchmarks.papers.plan import Plan, Tables, title
from pipelines.datasets.simulated.writing import is_simulated
from study import api
from study.analysis.figures.canvas import BLUE, GREY, ORANGE, WIDE_INCHES, blank, finish, house_style
from study.analysis.markup import Table, value_text
from study.analysis.sensitivity_tables import verdict_table
from study.records.sensitivity import SensitivityCurve

Curves = Mapping[tuple[str, str], SensitivityCurve]  # by method and hyperparameter
METRIC = "auroc"
AUTOENCODERS = ("multiview_conva", "multiview_ssda")


class Panel(NamedTuple):
    parameter: str
    methods: tuple[str, ...]
    finding: str


PANELS = (
    Panel("p", AUTOENCODERS, "Yuan 2019: rises to 128, later falls"),
    Panel("u", AUTOENCODERS, "Yuan 2019: rises to 128, later falls"),
    Panel("alpha", AUTOENCODERS, "Yuan 2019: about 0.5 is good, 1 worst"),
    Panel("window_seconds", AUTOENCODERS, "Yuan 2019: rises from 3 to 30"),
    Panel("sigma", ("robust_sae",), "Qi 2014: level, then worse at 0.2"),
    Panel("embedding_size", ("context_fusion",), "Yuan 2018: rises, then falls; 20 chosen"),
)


def _measure(plan: Plan) -> Curves:
    curves: dict[tuple[str, str], SensitivityCurve] = {}
    for method in plan.methods:
        if parameters := [panel.parameter for panel in PANELS if method in panel.methods]:
            name = plan.launch(method, 1, plan.data, metric=METRIC)["name"]
            found = api.sensitivity(
                name, param=parameters, around="reference", seeds=plan.seeds, workspace=plan.workspace
            )
            curves |= {(method, each["parameter"]): SensitivityCurve(**each) for each in found["curves"]}
    return curves


def _draw(axes: Axes, panel: Panel, curves: Curves) -> None:
    for place, (method, colour) in enumerate(zip(panel.methods, (BLUE, ORANGE), strict=False)):
        if curve := curves.get((method, panel.parameter)):
            steps = np.arange(len(curve.points))
            scores = [np.nan if point.score is None else point.score for point in curve.points]
            errors = [np.ptp(point.interval or [0]) / 2 for point in curve.points]
            axes.errorbar(steps + 0.08 * place, scores, errors, fmt="o-", color=colour, ms=4, lw=1.2, label=method)
            values = [point.value for point in curve.points]
            axes.set_xticks(steps, list(map(value_text, values)))
            axes.axvline(values.index(curve.params[panel.parameter]), color=GREY, lw=0.8, ls=":")
            axes.legend(loc="upper left", fontsize=8)
    axes.set(title=panel.finding, xlabel=panel.parameter)


def _picture(curves: Curves, plan: Plan) -> bytes:
    with house_style():
        figure = blank(WIDE_INCHES, 6, top=0.75)
        figure.subplots_adjust(hspace=0.42, wspace=0.1)
        grid = figure.subplots(2, 3, sharey=True)
        for axes, panel in zip(grid.flat, PANELS, strict=True):
            _draw(axes, panel, curves)
        for axes in grid[:, 0]:
            axes.set_ylabel("Validation AUROC")
        text = f"Our curves on {plan.data.name}, under each paper's finding"
        return finish(figure, "sensitivity", text, ["SIMULATED"] * is_simulated(plan.data)).svg


def sensitivity(plan: Plan) -> Tables:
    curves = _measure(plan)
    plan.picture.parent.mkdir(parents=True, exist_ok=True)
    plan.picture.write_bytes(_picture(curves, plan))
    drawn = [(method, panel.parameter) for panel in PANELS for method in panel.methods if method in plan.methods]
    verdicts = verdict_table([curves[key] for key in drawn], METRIC)
    rows = [[row[0], method, *row[-4:]] for (method, _), row in zip(drawn, verdicts.rows, strict=True)]
    columns = [verdicts.columns[0], "Method", *verdicts.columns[-4:]]
    yield "sensitivity", Table(title(f"Sensitivity on {plan.data.name}, {plan.seeds} seeds", plan.data), columns, rows)
