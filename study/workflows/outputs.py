"""The parts of result.json, and the tables of trials and predictions."""

import io
from collections.abc import Mapping, Sequence

import pandas as pd

from pipelines.evaluation.intervals import ranking_intervals
from pipelines.evaluation.metrics import EVENT_METRICS, RANKING_METRICS, THRESHOLD_METRICS, Metrics, ratio
from pipelines.evaluation.scoring import Decision, score
from pipelines.evaluation.splits import OuterSplit
from pipelines.store.location import write_atomically
from study.records.result import (
    EnsembleEvaluation,
    Evaluation,
    FailedEvaluation,
    OuterFoldResult,
    ProtocolSummary,
    UndefinedFigures,
)
from study.search.journal import TrialRecord
from study.tables import write_csv
from study.workflows.held_out import EvaluatedModel
from study.workflows.study_data import StudyData
from study.workspace import StudyFolder

PREDICTION_COLUMNS = ["subject", "recording", "onset", "duration", "label", "probability"]
UNDEFINED: Metrics = dict.fromkeys((*RANKING_METRICS, *THRESHOLD_METRICS, *EVENT_METRICS))


def _mean_metrics(parts: Sequence[Metrics]) -> Metrics:
    known = {name: [value for part in parts if (value := part[name]) is not None] for name in parts[0]}
    return parts[0] if len(parts) == 1 else {name: ratio(sum(values), len(values)) for name, values in known.items()}


def leading(models: Sequence[EvaluatedModel]) -> EvaluatedModel:
    """Of the outer folds' models, the one with the highest validation score."""
    return max(models, key=lambda model: model.trial.score or 0)


def _by_person(models: Sequence[EvaluatedModel]) -> dict[str, Metrics]:
    parts: dict[str, list[tuple[pd.DataFrame, Decision]]] = {}
    for model in models:
        for person, table in model.predictions.groupby("subject"):
            parts.setdefault(person, []).append((table, model.decision))
    return {person: UNDEFINED | score(parts[person])[0] for person in sorted(parts)}


def evaluation(models: Sequence[EvaluatedModel], people_known: bool) -> Evaluation:
    """The figures of one model, or the pooled figures of one from each outer fold."""
    lead = leading(models)
    test, undefined = score([(model.predictions, model.decision) for model in models])
    return Evaluation(
        trial=lead.trial.number,
        params=lead.trial.configuration.params,
        validation=UNDEFINED | _mean_metrics([model.validation for model in models]),
        test=UNDEFINED | test,
        test_intervals=ranking_intervals(pd.concat([model.predictions for model in models])),
        undefined=UndefinedFigures(validation=lead.validation_undefined, test=undefined),
        threshold=lead.decision.threshold,
        event_rule=lead.decision.events,
        by_person=_by_person(models) if people_known else {},
    )


def ensemble_evaluation(models: Sequence[EvaluatedModel], people_known: bool) -> EnsembleEvaluation:
    chosen = leading(models).chosen
    trials = [trial.number for trial in chosen.trials]
    return EnsembleEvaluation(**dict(evaluation(models, people_known)), trials=trials, weights=list(chosen.weights))


def reference_evaluation(
    searches: Sequence[Sequence[TrialRecord]], evaluated: Sequence[Mapping[str, EvaluatedModel]], people_known: bool
) -> Evaluation | FailedEvaluation:
    """The figures of trial 0, unless it failed in any of the searches."""
    for trials, by_role in zip(searches, evaluated, strict=True):
        if "reference" not in by_role:
            trial = min(trials, key=lambda trial: trial.number)
            params, error = trial.configuration.params, trial.error or "It failed when it was refitted."
            return FailedEvaluation(
                trial=trial.number, params=params, validation=UNDEFINED, test=UNDEFINED, error=error
            )
    return evaluation([by_role["reference"] for by_role in evaluated], people_known)


def protocol_summary(study_data: StudyData, times_tested: int) -> ProtocolSummary:
    rules, outer_splits = study_data.rules, study_data.protocol.outer_splits
    folds = [outer_split.test for outer_split in outer_splits] if rules.nested else outer_splits[0].folds
    groups = {"within-subject": "seizure or hour", "random-windows": "random draw"}
    return ProtocolSummary(
        split=rules.split,
        folds=list(map(list, folds)),
        test=sorted(group for outer_split in outer_splits for group in outer_split.test),
        group=groups.get(rules.split, "person" if study_data.dataset.people_known else "file"),
        leaky=rules.split == "random-windows",
        nested=rules.nested,
        seed=rules.seed,
        times_tested=times_tested,
        background_sampled=any(bool((cohort.examples["weight"] != 1).any()) for cohort in study_data.cohorts),
        left_out=study_data.protocol.left_out,
    )


def outer_fold_results(
    outer_splits: Sequence[OuterSplit], evaluated: Sequence[Mapping[str, EvaluatedModel]]
) -> list[OuterFoldResult]:
    return [
        OuterFoldResult(
            folds=list(map(list, outer_split.folds)),
            test=list(outer_split.test),
            best=evaluation([by_role["best"]], people_known=False),
            reference=evaluation([by_role["reference"]], people_known=False) if "reference" in by_role else None,
            ensemble=ensemble_evaluation([by_role["ensemble"]], people_known=False),
        )
        for outer_split, by_role in zip(outer_splits, evaluated, strict=True)
    ]


def write_trials(folder: StudyFolder, searches: Sequence[Sequence[TrialRecord]]) -> None:
    rows = [
        {"trial": trial.number}
        | ({"outer_fold": index} if len(searches) > 1 else {})
        | {"state": trial.state, "score": trial.score, "folds": len(trial.folds)}
        | {name: trial.folds[-1].pooled.get(name) if trial.state == "complete" else None for name in RANKING_METRICS}
        | {"seconds": round(sum(fold.seconds for fold in trial.folds), 3), "error": trial.error}
        | {f"params.{name}": value for name, value in trial.configuration.params.items()}
        for index, trials in enumerate(searches)
        for trial in sorted(trials, key=lambda trial: trial.number)
    ]
    write_csv(folder.path / "trials.csv", pd.DataFrame(rows))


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
    write_csv(folder.path / "predictions.csv", table[PREDICTION_COLUMNS])
    write_csv(folder.path / "predictions_ensemble.csv", table.assign(probability=table["ensemble"])[PREDICTION_COLUMNS])
    content = io.BytesIO()
    table.drop(columns="probability").to_parquet(content, index=False)
    write_atomically(folder.test_table, content.getvalue())
