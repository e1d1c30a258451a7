"""The parts of result.json, and the tables of trials and predictions."""

import io
from collections.abc import Mapping, Sequence

import pandas as pd

from pipelines.datasets.recording import Dataset
from pipelines.evaluation.assessment import UNDEFINED, score_test_set
from pipelines.evaluation.metrics import BY_SUBJECT_METRICS, CLOCK_METRICS, RANKING_METRICS, Metrics, mean_of_defined
from pipelines.evaluation.prediction import HOUR
from pipelines.evaluation.segments import holds_out_subjects, scatters_examples
from pipelines.evaluation.splits import OuterSplit
from pipelines.ownership import write_atomically
from study.records.result import (
    EnsembleEvaluation,
    Evaluation,
    FailedEvaluation,
    OuterFoldResult,
    OwnOperatingPoint,
    ProtocolSummary,
    UndefinedFigures,
)
from study.search.journal import TrialRecord
from study.tables import csv_text
from study.workflows.held_out import EvaluatedModel
from study.workflows.study_data import StudyData
from study.workspace import StudyFolder

PREDICTION_COLUMNS = ["subject", "recording", "onset", "duration", "label", "probability"]
TRIAL_METRICS = (*RANKING_METRICS, *BY_SUBJECT_METRICS)


def _mean_metrics(parts: Sequence[Metrics]) -> Metrics:
    return parts[0] if len(parts) == 1 else {name: mean_of_defined(part[name] for part in parts) for name in parts[0]}


def leading(models: Sequence[EvaluatedModel]) -> EvaluatedModel:
    """Of the outer folds' models with thresholds for the most subjects, the one with the highest validation score."""
    return max(models, key=lambda model: (len(model.operating_point.by_subject), model.trial.score or 0))


def evaluation(models: Sequence[EvaluatedModel], dataset: Dataset | None) -> Evaluation:
    """The figures of one model, or the pooled figures of one from each outer fold.

    With the `dataset`, they are also given for each subject and each of its parts.
    """
    lead, parts = leading(models), [(model.predictions, model.operating_point) for model in models]
    test = (
        score_test_set(parts, dataset.subjects_known, dataset.origins)
        if dataset
        else score_test_set(parts, subjects_known=False)
    )
    own = {
        subject: OwnOperatingPoint(threshold=operating_point.threshold, event_rule=operating_point.events)
        for subject, operating_point in lead.operating_point.by_subject.items()
    }
    return Evaluation(
        trial=lead.trial.number,
        params=lead.trial.configuration.params,
        validation=UNDEFINED | _mean_metrics([model.validation for model in models]),
        test=test.metrics,
        test_intervals=test.intervals,
        undefined=UndefinedFigures(validation=lead.validation_undefined, test=test.undefined),
        threshold=lead.operating_point.threshold,
        event_rule=lead.operating_point.events,
        by_subject={
            subject: figures | ({"threshold": own[subject].threshold} if subject in own else {})
            for subject, figures in test.by_subject.items()
        },
        interval_note=test.interval_note,
        operating_points_by_subject=own or None,
        by_dataset={name: each.metrics for name, each in test.by_dataset.items()} or None,
        intervals_by_dataset={name: each.intervals for name, each in test.by_dataset.items()} or None,
    )


def ensemble_evaluation(models: Sequence[EvaluatedModel], dataset: Dataset | None) -> EnsembleEvaluation:
    chosen = leading(models).chosen
    trials = [trial.number for trial in chosen.trials]
    return EnsembleEvaluation(**dict(evaluation(models, dataset)), trials=trials, weights=list(chosen.weights))


def reference_evaluation(
    searches: Sequence[Sequence[TrialRecord]], evaluated: Sequence[Mapping[str, EvaluatedModel]], dataset: Dataset
) -> Evaluation | FailedEvaluation:
    """The figures of trial 0, unless it failed in any of the searches."""
    for trials, by_role in zip(searches, evaluated, strict=True):
        if "reference" not in by_role:
            trial = min(trials, key=lambda trial: trial.number)
            params, error = trial.configuration.params, trial.error or "It failed when it was refitted."
            return FailedEvaluation(
                trial=trial.number, params=params, validation=UNDEFINED, test=UNDEFINED, error=error
            )
    return evaluation([by_role["reference"] for by_role in evaluated], dataset)


def protocol_summary(study_data: StudyData, times_tested: int, preset: str | None = None) -> ProtocolSummary:
    rules, outer_splits = study_data.rules, study_data.protocol.outer_splits
    folds = [outer_split.test for outer_split in outer_splits] if rules.nested else outer_splits[0].folds
    group = "person" if study_data.dataset.subjects_known else "file"
    if not holds_out_subjects(rules.split):
        group = "random draw" if scatters_examples(rules.split) else "seizure or hour"
    return ProtocolSummary(
        split=rules.split,
        folds=list(map(list, folds)),
        test=sorted(group for outer_split in outer_splits for group in outer_split.test),
        group=group,
        leaky=rules.leaky,
        nested=rules.nested,
        seed=rules.seed,
        times_tested=times_tested,
        background_sampled=any(
            bool((population.examples["weight"] != 1).any()) for population in study_data.populations
        ),
        left_out=study_data.protocol.left_out,
        gap_hours=None if rules.gap_seconds is None else rules.gap_seconds / HOUR,
        without_gap=list(study_data.protocol.without_gap) or None,
        preset=preset,
    )


def outer_fold_results(
    outer_splits: Sequence[OuterSplit], evaluated: Sequence[Mapping[str, EvaluatedModel]]
) -> list[OuterFoldResult]:
    return [
        OuterFoldResult(
            folds=list(map(list, outer_split.folds)),
            test=list(outer_split.test),
            best=evaluation([by_role["best"]], None),
            reference=evaluation([by_role["reference"]], None) if "reference" in by_role else None,
            ensemble=ensemble_evaluation([by_role["ensemble"]], None),
        )
        for outer_split, by_role in zip(outer_splits, evaluated, strict=True)
    ]


def _pooled(trial: TrialRecord, metrics: Sequence[str]) -> Metrics:
    return {name: trial.folds[-1].pooled.get(name) if trial.state == "complete" else None for name in metrics}


def trials_table(searches: Sequence[Sequence[TrialRecord]], predicts: bool) -> pd.DataFrame:
    metrics = (*TRIAL_METRICS, *(CLOCK_METRICS if predicts else ()))
    rows = [
        {"trial": trial.number}
        | ({"outer_fold": index} if len(searches) > 1 else {})
        | {"state": trial.state, "score": trial.score, "folds": len(trial.folds)}
        | _pooled(trial, metrics)
        | {"seconds": round(sum(fold.seconds for fold in trial.folds), 3), "error": trial.error}
        | {f"params.{name}": value for name, value in trial.configuration.params.items()}
        for index, trials in enumerate(searches)
        for trial in sorted(trials, key=lambda trial: trial.number)
    ]
    return pd.DataFrame(rows)


def write_trials(folder: StudyFolder, searches: Sequence[Sequence[TrialRecord]], predicts: bool) -> None:
    folder.files.write({"trials.csv": csv_text(trials_table(searches, predicts))})


def write_predictions(folder: StudyFolder, evaluated: Sequence[Mapping[str, EvaluatedModel]]) -> None:
    table = pd.concat(
        [
            by_role["best"].predictions.assign(
                outer_fold=index, **{role: each.predictions["probability"] for role, each in by_role.items()}
            )
            for index, by_role in enumerate(evaluated)
        ],
        ignore_index=True,
    )
    tables = {"predictions.csv": table, "predictions_ensemble.csv": table.assign(probability=table["ensemble"])}
    folder.files.write({name: csv_text(each[PREDICTION_COLUMNS]) for name, each in tables.items()})
    content = io.BytesIO()
    table.drop(columns="probability").to_parquet(content, index=False)
    write_atomically(folder.test_table, content.getvalue())
