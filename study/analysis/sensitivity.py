"""From the trials of a sweep to its curve and verdict, and the files that keep them."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pipelines.spaces.parameter import Value
from study.analysis.markup import count
from study.analysis.paired import SIGNIFICANCE, mean_interval, repeated_measures_p_value
from study.analysis.sweeps import Sweep
from study.records.result import StudyResult
from study.records.sensitivity import CurvePoint, Sensitivity, SensitivityCurve
from study.search.journal import TrialRecord
from study.tables import write_csv
from study.workspace import StudyFolder

COVERAGE = (
    "A score is the mean over validation folds and seeds, so it differs from the search's pooled figure. "
    "The test side is never read.",
    "An interval is the paired 95% interval of the change from the unchanged configuration. It covers the luck of "
    "training and the differences between folds, and is somewhat narrow because folds share training data.",
    "The verdict tests all values of a parameter together, at the 5% level. An effect within the noise may be real, "
    "but these folds and seeds cannot tell it from chance.",
)
NESTED = "This study is nested, so the configuration and the folds are those of its first outer fold."


def curve_of(sweep: Sweep, trials: Sequence[TrialRecord], metric: str, log: bool = False) -> SensitivityCurve:
    """A sweep's scores and verdict. Each fold has seeds of its own, so the folds' spread holds the seeds' too."""
    by_key = {trial.configuration.key: trial for trial in trials}
    runs = {value: [by_key[each.key] for each in sweep.configurations(value)] for value in sweep.all_values}
    # The seeds that survived would flatter a value at which training sometimes fails.
    errors = {value: [run.error for run in each if run.state != "complete"] for value, each in runs.items()}
    scores = {
        value: np.array([[fold.metrics.get(metric, np.nan) for fold in run.folds] for run in each])
        for value, each in runs.items()
        if not errors[value]
    }
    defined = np.all([np.isfinite(table).all(axis=0) for table in scores.values()], axis=0)
    by_fold = {value: table[:, defined].mean(axis=0) for value, table in scores.items() if defined.any()}

    def point_at(value: Value) -> CurvePoint:
        if failed := errors[value]:
            return CurvePoint(value=value, error=f"{len(failed)} of {count(sweep.seeds, 'seed')} failed: {failed[0]}")
        if value not in by_fold:
            return CurvePoint(value=value, error=f"No single fold has a defined {metric}.")
        score = float(by_fold[value].mean())
        seconds = float(np.mean([fold.seconds for run in runs[value] for fold in run.folds]))
        if value == sweep.centre_value or sweep.centre_value not in by_fold:
            return CurvePoint(value=value, score=score, seconds=seconds)
        changes = by_fold[value] - by_fold[sweep.centre_value]
        return CurvePoint(
            value=value, score=score, seconds=seconds, change=float(changes.mean()), interval=mean_interval(changes)
        )

    table = np.array(list(by_fold.values()))
    chance = repeated_measures_p_value(table) if by_fold else None
    return SensitivityCurve(
        parameter=sweep.parameter,
        **asdict(sweep.centre),
        log=log,
        seeds=sweep.seeds,
        folds=table.shape[1] if by_fold else 0,
        effect=float(np.ptp(table.mean(axis=1))) if len(by_fold) > 1 else None,
        p_value=chance,
        within_noise=None if chance is None else chance >= SIGNIFICANCE,
        points=list(map(point_at, runs)),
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


def widened(sweep: Sweep, earlier: Sequence[SensitivityCurve]) -> Sweep:
    """The sweep with the values and seeds that earlier runs tried around the same configuration."""
    for curve in earlier:
        same_place = (curve.parameter, curve.around) == (sweep.parameter, sweep.centre.around)
        if same_place and curve.params == sweep.centre.params:
            values = (*(point.value for point in curve.points), *sweep.values)
            return replace(sweep, values=values, seeds=max(sweep.seeds, curve.seeds))
    return sweep


def store_curves(folder: StudyFolder, result: StudyResult, new: Sequence[SensitivityCurve]) -> Sensitivity:
    """Add curves to the study's sensitivity.json and sensitivity.csv, in place of any of the same parameter."""
    curves = ranked(list({(curve.around, curve.parameter): curve for curve in (*stored_curves(folder), *new)}.values()))
    labels: dict[str, Any] = {
        "metric": result.metric,
        "simulated": result.dataset.simulated,
        "leaky": result.protocol.leaky,
    }
    stored = Sensitivity(name=folder.name, **labels, notes=notes(result), curves=curves)
    rows = [
        {"parameter": curve.parameter, "around": curve.around}
        | {"value": point.value, "score": point.score, "change": point.change}
        | dict(zip(("change_low", "change_high"), point.interval or (None, None), strict=True))
        | {"seeds": curve.seeds, "folds": curve.folds, "p_value": curve.p_value, "within_noise": curve.within_noise}
        | {"seconds_a_fold": point.seconds, "error": point.error, **labels}
        for curve in curves
        for point in curve.points
    ]
    write_csv(stored_file(folder).with_suffix(".csv"), pd.DataFrame(rows))
    stored.write(stored_file(folder))
    return stored
