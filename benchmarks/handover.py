"""What a live contestant would have handed over after each trial. It is refitted and tested outside the timing."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import Any

import pandas as pd

from benchmarks.problem import Problem
from benchmarks.progress import Handover, refit_seconds
from benchmarks.rival_trials import METRIC
from pipelines.metrics.curve import curve_of
from pipelines.models.calibration import blend
from pipelines.store.location import Location
from study.analysis.recommendation import recommended_role
from study.execution.cross_validation import CrossValidation
from study.machines.local_ray import usable_cores
from study.search.journal import Configuration, TrialRecord, searched_trials
from study.search.selection import OutOfFold, Selection, select_models
from study.workspace import StudyFolder


def recommended_models(trials: Sequence[TrialRecord], out_of_fold: OutOfFold) -> Iterator[tuple[int, Selection]]:
    """The place of each trial that changed this product's recommendation, and the model from then on."""
    members: list[TrialRecord] = []
    for place, trial in enumerate(trials):
        if trial.state == "complete":
            models = select_models(trials[: place + 1], out_of_fold, METRIC)
            if (model := models[recommended_role([models["ensemble"]])]).trials != members:
                members = model.trials
                yield place, model


def _handover(
    problem: Problem, seconds: float, members: Sequence[Configuration], combine: Callable[[list[pd.Series]], Any]
) -> Handover:
    tables, fits = zip(*map(problem.refit_and_test, members), strict=True)
    combined = tables[0].assign(probability=combine([table["probability"] for table in tables]))
    auroc = curve_of(combined).ranking_metrics()["auroc"]
    assert auroc is not None, "The test set lacks a class."
    return Handover(round(seconds, 1), round(seconds + refit_seconds(fits, usable_cores()), 1), auroc)


def rivals_progress(problem: Problem, trials: Sequence[dict[str, Any]], started: float) -> list[Handover]:
    """A rival hands over its best trial."""
    progress, best = [], 0.0
    for trial in trials:
        if (trial["score"] or 0) > best:
            best, members = trial["score"], [Configuration(trial["params"])]
            progress.append(_handover(problem, trial["finished"] - started, members, lambda outputs: outputs[0]))
    return progress


def studys_progress(problem: Problem, folder: StudyFolder, started: float) -> list[Handover]:
    (trials,) = searched_trials(folder.journal)
    trials = sorted(trials, key=lambda trial: trial.finished)
    (results,), (outer_split,) = folder.state.glob("folds/*"), problem.protocol.outer_splits
    folds = CrossValidation(problem.protocol.populations, outer_split, Location(str(results)))  # type: ignore[arg-type]
    by_key = {trial.configuration.key: trial.configuration for trial in trials}
    tables = cache(lambda key: folds.out_of_fold(by_key[key]))
    return [
        _handover(
            problem,
            trials[place].finished - started,
            [member.configuration for member in model.trials],
            partial(blend, model.calibrations),
        )
        for place, model in recommended_models(trials, lambda configuration: tables(configuration.key))
    ]
