"""Sensitivity curves as tables."""

from collections.abc import Sequence

from study.analysis.markup import MISSING, Table, metric_name, number, p_value, span, value_text
from study.records.sensitivity import SensitivityCurve, SensitivityGrid

VERDICTS = {True: "within the noise", False: "matters", None: "cannot be judged"}


def _around(curve: SensitivityCurve) -> str:
    return "reference" if curve.around == "reference" else f"best (trial {curve.trial})"


def verdict_table(curves: Sequence[SensitivityCurve], metric: str) -> Table:
    rows = []
    for curve in curves:
        scored = [point for point in curve.points if point.score is not None]
        highest = value_text(max(scored, key=lambda point: point.score or 0).value) if curve.effect else MISSING
        figures = [
            f"{curve.seeds}",
            f"{curve.folds}",
            highest,
            number(curve.effect),
            p_value(curve.p_value),
        ]
        rows.append([curve.parameter, _around(curve), *figures, VERDICTS[curve.within_noise]])
    columns = [
        "Hyperparameter",
        "Around",
        "Seeds",
        "Folds",
        "Highest at",
        f"Spread of {metric_name(metric)}",
        "p-value",
        "Verdict",
    ]
    return Table("One hyperparameter at a time", columns, rows)


def grid_table(grid: SensitivityGrid, metric: str) -> Table:
    (down, across), (row_values, column_values) = grid.parameters, grid.values
    rows = [
        [value_text(value), *(number(cell.score) for cell in cells)]
        for value, cells in zip(row_values, grid.cells, strict=True)
    ]
    title = f"{metric_name(metric)} by {down} and {across} around the {grid.around}: {VERDICTS[grid.within_noise]}"
    return Table(title, [f"{down} / {across}", *map(value_text, column_values)], rows)


def points_table(curves: Sequence[SensitivityCurve], metric: str) -> Table:
    rows = [
        [
            curve.parameter,
            _around(curve),
            value_text(point.value),
            number(point.score),
            number(point.change, "+"),
            span(point.interval, "+"),
            number(point.seconds),
            point.error or ("unchanged" if point.value == curve.params[curve.parameter] else ""),
        ]
        for curve in curves
        for point in curve.points
    ]
    columns = [
        "Hyperparameter",
        "Around",
        "Value",
        metric_name(metric),
        "Change",
        "95% interval",
        "Seconds a fold",
        "Note",
    ]
    return Table("Every value tried", columns, rows)
