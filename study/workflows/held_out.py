"""The only place where a test set is read: chosen trials are refitted on the training set, and scored on it."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from pipelines.errors import StudyError
from pipelines.evaluation.metrics import Metrics
from pipelines.evaluation.model import FittedModel
from pipelines.evaluation.scoring import Decision, choose_decision, score
from pipelines.evaluation.streaming import stream
from pipelines.learning.method import FitError
from study.execution.objective import Objective
from study.execution.portable import PortableMethods
from study.execution.refit import Refit, refit_all
from study.machines.runtime import Runtime
from study.search.journal import TrialRecord
from study.terminal import bar, warn
from study.workflows.inputs import has_events
from study.workflows.study_data import StudyData


@dataclass(frozen=True)
class EvaluatedModel:
    """A refitted trial, with its threshold from cross-validation and its predictions for the test set."""

    trial: TrialRecord
    decision: Decision
    validation: Metrics
    validation_undefined: dict[str, str]
    fitted_models: list[FittedModel]  # one for each cohort
    predictions: pd.DataFrame


@dataclass(frozen=True)
class _Refitted:
    trial: TrialRecord
    fitted_models: list[FittedModel]


def _refit(
    runtime: Runtime, objective: Objective, chosen: Sequence[Mapping[str, TrialRecord]]
) -> list[dict[str, _Refitted]]:
    refits = [Refit(trial.search, trial.configuration) for by_role in chosen for trial in by_role.values()]
    outcomes = iter(refit_all(runtime, objective, refits))
    refitted: list[dict[str, _Refitted]] = []
    for by_role in chosen:
        refitted.append({})
        for role, trial in by_role.items():
            outcome = next(outcomes)
            if not isinstance(outcome, str):
                refitted[-1][role] = _Refitted(trial, outcome)
            elif role == "best":
                raise StudyError(f"The best trial, {trial.number}, failed when it was refitted. {outcome}")
            else:
                warn(f"The {role} trial failed when it was refitted, so it has no test figures. {outcome}")
    return refitted


def _predict_test_set(
    runtime: Runtime, objective: Objective, study_data: StudyData, models: Mapping[str, _Refitted]
) -> pd.DataFrame:
    """Every test example of one search, with a column of probabilities for each model."""
    test_groups = set(objective.cross_validations[models["best"].trial.search].outer_split.test)
    tables = []
    for index, cohort in enumerate(study_data.protocol.cohorts):
        saved = {role: (each.fitted_models[index], each.trial.configuration.params) for role, each in models.items()}
        methods = PortableMethods(objective.space, saved)
        with contextlib.ExitStack() as stack:

            def progress(total: int, stack: contextlib.ExitStack = stack) -> Callable[[int], None]:
                return stack.enter_context(bar("Testing", total)).advance if total > 20 else lambda count: None

            try:
                tables.append(
                    stream(methods, cohort.segments, runtime.compute(), test_groups, study_data.rules.seed, progress)
                )
            except FitError as error:
                raise StudyError(f"A refitted model cannot score the test side. {error}") from error
    return pd.concat([table for table in tables if len(table)], ignore_index=True)


def refit_and_test(
    runtime: Runtime, objective: Objective, study_data: StudyData, chosen: Sequence[Mapping[str, TrialRecord]]
) -> list[dict[str, EvaluatedModel]]:
    """For each outer split, refit its chosen trials (by role: `best`, `reference`) and predict its test set.

    Thresholds and event rules come from the out-of-fold predictions, so the test set chooses nothing.
    """
    evaluated = []
    for models in _refit(runtime, objective, chosen):
        probabilities = _predict_test_set(runtime, objective, study_data, models)
        test_examples = probabilities.drop(columns=list(models))
        by_role = {}
        for role, model in models.items():
            out_of_fold = objective.cross_validations[model.trial.search].out_of_fold(model.trial.configuration)
            decision = choose_decision(out_of_fold, has_events(study_data.rules), objective.max_false_alarms)
            validation, undefined = score([(out_of_fold, decision)])
            predictions = test_examples.assign(probability=probabilities[role])
            by_role[role] = EvaluatedModel(
                model.trial, decision, validation, undefined, model.fitted_models, predictions
            )
        evaluated.append(by_role)
    return evaluated
