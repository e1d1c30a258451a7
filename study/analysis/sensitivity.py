"""From the trials of a sweep to its curve and verdict, and the files that keep them."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from study.analysis.markup import count
from study.analysis.paired import SIGNIFICANCE, mean_interval, repeated_measures_p_value
from study.analysis.sweeps import Grid, Sweep
from study.records.result import StudyResult
from study.records.sensitivity import CurvePoint, Sensitivity, SensitivityCurve, SensitivityGrid
from study.search.journal import Configuration, TrialRecord
from study.tables import csv_text
from study.workspace import StudyFolder

COVERAGE = (
    "A score is the mean over validation folds and seeds, so it differs from the search's pooled figure. "
    "The test set is never read.",
    "An interval is the paired 95% interval of the change from the unchanged configuration. It covers the luck of "
    "training and the differences between folds, and is somewhat narrow because folds share training data.",
    "The verdict tests all values together, at the 5% level. An effect within the noise may be real, "
    "but these folds and seeds cannot tell it from chance.",
)
NESTED = "This study is nested, so the configuration and the folds are those of its first outer fold."


def _judged(
    plan: Mapping[Any, Sequence[Configuration]], centre: Hashable, trials: Sequence[TrialRecord], metric: str
) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    """The figures of each point of the plan, and the verdict on them all.

    Each fold has seeds of its own, so the folds' spread holds the seeds' too.
    """
    by_key = {trial.configuration.key: trial for trial in trials}
    runs = {point: [by_key[each.key] for each in configurations] for point, configurations in plan.items()}
    # The seeds that survived would flatter a value at which training sometimes fails.
    errors = {point: [run.error for run in each if run.state != "complete"] for point, each in runs.items()}
    scores = {
        point: np.array([[fold.metrics.get(metric, np.nan) for fold in run.folds] for run in each])
        for point, each in runs.items()
        if not errors[point]
    }
    defined = np.all([np.isfinite(table).all(axis=0) for table in scores.values()], axis=0)
    by_fold = {point: table[:, defined].mean(axis=0) for point, table in scores.items() if defined.any()}

    def figures_at(point: Hashable) -> dict[str, Any]:
        if failed := errors[point]:
            return {"error": f"{len(failed)} of {count(len(runs[point]), 'seed')} failed: {failed[0]}"}
        if point not in by_fold:
            return {"error": f"No single fold has a defined {metric}."}
        seconds = float(np.mean([fold.seconds for run in runs[point] for fold in run.folds]))
        figures = {"score": float(by_fold[point].mean()), "seconds": seconds}
        if point == centre or centre not in by_fold:
            return figures
        changes = by_fold[point] - by_fold[centre]
        return figures | {"change": float(changes.mean()), "interval": mean_interval(changes)}

    table = np.array(list(by_fold.values()))
    chance = repeated_measures_p_value(table) if by_fold else None
    return list(map(figures_at, runs)), {
        "folds": table.shape[1] if by_fold else 0,
        "effect": float(np.ptp(table.mean(axis=1))) if len(by_fold) > 1 else None,
        "p_value": chance,
        "within_noise": None if chance is None else chance >= SIGNIFICANCE,
    }


def curve_of(sweep: Sweep, trials: Sequence[TrialRecord], metric: str, log: bool = False) -> SensitivityCurve:
    """A sweep's scores and verdict."""
    plan = {value: sweep.configurations(value) for value in sweep.all_values}
    figures, verdict = _judged(plan, sweep.centre_value, trials, metric)
    points = [CurvePoint(value=value, **own) for value, own in zip(plan, figures, strict=True)]
    return SensitivityCurve(
        parameter=sweep.parameter, **asdict(sweep.centre), log=log, seeds=sweep.seeds, **verdict, points=points
    )


def scores_of_grid(grid: Grid, trials: Sequence[TrialRecord], metric: str) -> SensitivityGrid:
    rows, columns = grid.rows, grid.columns
    plan = {pair: grid.configurations(pair) for pair in grid.pairs}
    figures, verdict = _judged(plan, (rows.centre_value, columns.centre_value), trials, metric)
    by_pair = dict(zip(plan, figures, strict=True))
    return SensitivityGrid(
        parameters=[rows.parameter, columns.parameter],
        **asdict(rows.centre),
        values=[rows.all_values, columns.all_values],
        seeds=rows.seeds,
        **verdict,
        cells=[
            [CurvePoint(value=each, **by_pair[row, each]) for each in columns.all_values] for row in rows.all_values
        ],
    )


def ranked(curves: Sequence[SensitivityCurve]) -> list[SensitivityCurve]:
    """Those that matter first, and then by the size of the effect."""
    return sorted(curves, key=lambda each: (each.around, each.within_noise is not False, -(each.effect or 0)))


def notes(result: StudyResult) -> list[str]:
    clock = result.best.validation.get("clock_auroc")
    baseline = [] if clock is None else [f"On these folds, a baseline that knows only the clock has AUROC {clock:.3f}."]
    return [*COVERAGE, *[NESTED] * result.protocol.nested, *baseline]


def stored_file(folder: StudyFolder) -> Path:
    return folder.path / "sensitivity.json"


def stored_curves(folder: StudyFolder) -> list[SensitivityCurve]:
    stored = Sensitivity.read(stored_file(folder))
    return stored.curves if stored else []


def stored_grids(folder: StudyFolder) -> list[SensitivityGrid]:
    stored = Sensitivity.read(stored_file(folder))
    return (stored and stored.grids) or []


def widened(sweep: Sweep, earlier: Sequence[SensitivityCurve]) -> Sweep:
    """The sweep with the values and seeds that earlier runs tried around the same configuration."""
    for curve in earlier:
        same_place = (curve.parameter, curve.around) == (sweep.parameter, sweep.centre.around)
        if same_place and curve.params == sweep.centre.params:
            values = (*(point.value for point in curve.points), *sweep.values)
            return replace(sweep, values=values, seeds=max(sweep.seeds, curve.seeds))
    return sweep


def store_curves(
    folder: StudyFolder, result: StudyResult, new: Sequence[SensitivityCurve], new_grids: Sequence[SensitivityGrid] = ()
) -> Sensitivity:
    """Add curves and grids to the study's sensitivity.json, in place of any of the same parameters.

    sensitivity.csv gets the curves.
    """
    grids = {(grid.around, *sorted(grid.parameters)): grid for grid in (*stored_grids(folder), *new_grids)}
    curves = ranked(list({(curve.around, curve.parameter): curve for curve in (*stored_curves(folder), *new)}.values()))
    labels: dict[str, Any] = {
        "metric": result.metric,
        "simulated": result.dataset.simulated,
        "leaky": result.protocol.leaky,
    }
    stored = Sensitivity(
        name=folder.name, **labels, notes=notes(result), curves=curves, grids=list(grids.values()) or None
    )
    rows = [
        {"parameter": curve.parameter, "around": curve.around}
        | {"value": point.value, "score": point.score, "change": point.change}
        | dict(zip(("change_low", "change_high"), point.interval or (None, None), strict=True))
        | {"seeds": curve.seeds, "folds": curve.folds, "p_value": curve.p_value, "within_noise": curve.within_noise}
        | {"seconds_a_fold": point.seconds, "error": point.error, **labels}
        for curve in curves
        for point in curve.points
    ]
    table = {"sensitivity.csv": csv_text(pd.DataFrame(rows))} if rows else {}
    folder.files.write({stored_file(folder).name: stored.to_json(), **table})
    return stored
