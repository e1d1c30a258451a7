"""The only place where a test set is read: chosen trials are refitted on the training set, and scored on it."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from pipelines.errors import StudyError
from pipelines.evaluation.clock import with_clock_baseline
from pipelines.evaluation.decision import OperatingPoint, choose_operating_point
from pipelines.evaluation.metrics import Metrics
from pipelines.evaluation.model import Fit
from pipelines.evaluation.scoring import score
from pipelines.evaluation.streaming import stream
from pipelines.learning.method import FitError
from study.execution.objective import Objective
from study.execution.portable import PortableMethods
from study.execution.refit import refit_all
from study.machines.runtime import Runtime
from study.search.journal import TrialRecord
from study.search.refit_plan import refit_of, trials_of
from study.search.selection import Selection, select_ensemble
from study.search.work import Refits
from study.terminal import bar, warn
from study.workflows.inputs import has_events
from study.workflows.study_data import StudyData

Refitted = dict[int, list[Fit]]  # by trial, a fitted model for each population


@dataclass(frozen=True)
class EvaluatedModel:
    """A chosen model, with its threshold from cross-validation and its predictions for the test set."""

    chosen: Selection
    operating_point: OperatingPoint
    validation: Metrics
    validation_undefined: dict[str, str]
    refitted: Refitted
    predictions: pd.DataFrame

    @property
    def trial(self) -> TrialRecord:
        """Its own, or its best member's."""
        return self.chosen.trials[0]


def _refit(
    runtime: Runtime, objective: Objective, chosen: Sequence[Mapping[str, Selection]], done: Refits | None
) -> list[Refitted]:
    refits = [refit_of(trial, models["best"].trials[0]) for models in chosen for trial in trials_of(models)]
    outcomes = iter(refit_all(runtime, objective, refits, done))
    refitted: list[Refitted] = [{} for _ in chosen]
    for models, by_trial in zip(chosen, refitted, strict=True):
        for trial in trials_of(models):
            outcome = next(outcomes)
            if not isinstance(outcome, str):
                by_trial[trial.number] = outcome
            elif trial.number == models["best"].trials[0].number:
                raise StudyError(f"The best trial, {trial.number}, failed when it was refitted. {outcome}")
            else:
                warn(f"Trial {trial.number} failed when it was refitted, so it is left out of the test. {outcome}")
    return refitted


def _without_failures(
    models: Mapping[str, Selection], refitted: Refitted, objective: Objective
) -> dict[str, Selection]:
    """The models whose trials could be refitted. An ensemble that lost a member is chosen again from the rest."""
    usable = {}
    for role, model in models.items():
        trials = [trial for trial in model.trials if trial.number in refitted]
        if len(trials) == len(model.trials):
            usable[role] = model
        elif trials:
            usable[role] = select_ensemble(
                trials, objective.cross_validations[trials[0].search].out_of_fold, objective.metric
            )
    return usable


def _column(trial: TrialRecord) -> str:
    return f"trial {trial.number}"


def _predict_test_set(
    runtime: Runtime, objective: Objective, study_data: StudyData, trials: Sequence[TrialRecord], refitted: Refitted
) -> pd.DataFrame:
    """Every test example of one search, with a column of probabilities for each trial."""
    outer_split = objective.cross_validations[trials[0].search].outer_split
    test_groups, tables = set(outer_split.test), []
    for index, population in enumerate(study_data.protocol.populations):
        saved = {_column(trial): (refitted[trial.number][index], trial.configuration.params) for trial in trials}
        methods = PortableMethods(objective.space, saved)
        with contextlib.ExitStack() as stack:

            def progress(total: int, stack: contextlib.ExitStack = stack) -> Callable[[int], None]:
                return stack.enter_context(bar("Testing", total)).advance if total > 20 else lambda count: None

            try:
                table = stream(
                    methods, population.segments, runtime.compute(), test_groups, study_data.rules.seed, progress
                )
            except FitError as error:
                raise StudyError(f"A refitted model cannot score the test set. {error}") from error
        tables.append(
            with_clock_baseline(population.examples[population.examples["group"].isin(outer_split.development)], table)
        )
    return pd.concat([table for table in tables if len(table)], ignore_index=True)


def refit_and_test(
    runtime: Runtime,
    objective: Objective,
    study_data: StudyData,
    chosen: Sequence[Mapping[str, Selection]],
    done: Refits | None = None,
) -> list[dict[str, EvaluatedModel]]:
    """For each outer split, refit its chosen models (`best`, `reference`, `ensemble`) and predict its test set.

    Thresholds and event rules come from the out-of-fold predictions, so the test set chooses nothing.
    """
    evaluated = []
    for wanted, refitted in zip(chosen, _refit(runtime, objective, chosen, done), strict=True):
        models = _without_failures(wanted, refitted, objective)
        test_examples = _predict_test_set(runtime, objective, study_data, trials_of(models), refitted)
        by_trial = {trial.number: test_examples.pop(_column(trial)) for trial in trials_of(models)}
        by_role = {}
        for role, model in models.items():
            operating_point = choose_operating_point(
                model.out_of_fold, has_events(study_data.rules), objective.operating_point_policy
            )
            validation, undefined = score([(model.out_of_fold, operating_point)])
            probabilities = model.combine([by_trial[trial.number] for trial in model.trials])
            predictions = test_examples.assign(probability=probabilities)
            by_role[role] = EvaluatedModel(model, operating_point, validation, undefined, refitted, predictions)
        evaluated.append(by_role)
    return evaluated
