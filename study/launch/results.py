"""The figures of result.json, and the table of trials."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from pipelines.datasets.recording import Dataset
from pipelines.metrics.curve import BY_SUBJECT_METRICS, RANKING_METRICS, Metrics, mean_of_defined
from pipelines.metrics.scores import CLOCK_METRICS, UNDEFINED, score_test_set, szcore_scores
from pipelines.models.model import Model
from pipelines.protocol.clips import HOUR
from pipelines.protocol.segments import holds_out_subjects, scatters_examples
from pipelines.protocol.splits import OuterSplit
from study.analysis.by_subject import paired_gain
from study.analysis.calibration import calibration_figures
from study.analysis.recommendation import recommend
from study.launch.held_out import Tested
from study.launch.study_data import StudyData
from study.records.result import (
    EnsembleEvaluation,
    Evaluation,
    FailedEvaluation,
    OperatingCurves,
    OuterFoldResult,
    OwnOperatingPoint,
    ProtocolSummary,
    UndefinedFigures,
)
from study.search.journal import TrialRecord

TRIAL_METRICS = (*RANKING_METRICS, *BY_SUBJECT_METRICS)


def _mean_metrics(parts: Sequence[Metrics]) -> Metrics:
    return parts[0] if len(parts) == 1 else {name: mean_of_defined(part[name] for part in parts) for name in parts[0]}


def leading(tested: Sequence[Mapping[str, Tested]]) -> Mapping[str, Tested]:
    """Of the outer folds' searches, the one whose best trial leads its reference by most in validation.

    The score itself would favour the search that never saw the hardest subjects.
    """

    def lead(models: Mapping[str, Tested]) -> float:
        best, reference = (models.get(role, models["best"]).trial.score or 0 for role in ("best", "reference"))
        return best - reference

    return max(tested, key=lead)


def evaluation(
    tested: Sequence[Mapping[str, Tested]], role: str, dataset: Dataset | None, saved: Model | None = None
) -> Evaluation:
    """The figures of one model, or the pooled figures of one from each outer fold.

    With the `dataset`, they are also given as a curve, for each subject and for each of its parts. The thresholds
    and the validation curve are those of the `saved` model, if there is one.
    """
    models = [by_role[role] for by_role in tested]
    lead, parts = leading(tested)[role], [(model.predictions, model.operating_point) for model in models]
    point = (saved or lead.model).operating_point
    test = (
        score_test_set(parts, dataset.subjects_known, dataset.origins)
        if dataset
        else score_test_set(parts, subjects_known=False)
    )
    own = {
        subject: OwnOperatingPoint(threshold=operating_point.threshold, event_rule=operating_point.events)
        for subject, operating_point in point.by_subject.items()
    }
    return Evaluation(
        trial=lead.trial.number,
        params=lead.trial.configuration.params,
        validation=UNDEFINED | _mean_metrics([model.validation[0] for model in models]),
        test=test.metrics,
        test_intervals=test.intervals,
        undefined=UndefinedFigures(validation=lead.validation[1], test=test.undefined),
        threshold=point.threshold,
        event_rule=point.events,
        operating_curve=OperatingCurves.of(point, parts) if dataset else None,
        szcore=szcore_scores(parts) if dataset else None,
        cost=(saved or lead.model).cost._asdict(),
        calibration=calibration_figures([(each.predictions, each.model.output_calibration) for each in models])
        if dataset
        else None,
        by_subject={
            subject: figures | ({"threshold": own[subject].threshold} if subject in own else {})
            for subject, figures in test.by_subject.items()
        },
        interval_note=test.interval_note,
        operating_points_by_subject=own or None,
        by_dataset={name: each.metrics for name, each in test.by_dataset.items()} or None,
        intervals_by_dataset={name: each.intervals for name, each in test.by_dataset.items()} or None,
    )


def ensemble_evaluation(
    tested: Sequence[Mapping[str, Tested]], dataset: Dataset | None, saved: Model | None = None
) -> EnsembleEvaluation:
    chosen = leading(tested)["ensemble"].selection
    trials = [trial.number for trial in chosen.trials]
    return EnsembleEvaluation(
        **dict(evaluation(tested, "ensemble", dataset, saved)), trials=trials, weights=list(chosen.weights)
    )


def reference_evaluation(
    searches: Sequence[Sequence[TrialRecord]], tested: Sequence[Mapping[str, Tested]], dataset: Dataset
) -> Evaluation | FailedEvaluation:
    """The figures of trial 0, unless it failed in any of the searches."""
    for trials, by_role in zip(searches, tested, strict=True):
        if "reference" not in by_role:
            trial = min(trials, key=lambda trial: trial.number)
            params, error = trial.configuration.params, trial.error or "It failed when it was trained again."
            return FailedEvaluation(
                trial=trial.number, params=params, validation=UNDEFINED, test=UNDEFINED, error=error
            )
    return evaluation(tested, "reference", dataset)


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
        background_sampled=study_data.is_sampled,
        left_out=study_data.protocol.left_out,
        gap_hours=None if rules.gap_seconds is None else rules.gap_seconds / HOUR,
        without_gap=list(study_data.protocol.without_gap) or None,
        preset=preset,
        prediction_seconds=rules.times
        if rules.task == "prediction" and not any(each.clip for each in study_data.dataset.recordings)
        else None,
    )


def outer_fold_results(
    outer_splits: Sequence[OuterSplit], tested: Sequence[Mapping[str, Tested]]
) -> list[OuterFoldResult]:
    return [
        OuterFoldResult(
            folds=list(map(list, outer_split.folds)),
            test=list(outer_split.test),
            best=evaluation([by_role], "best", None),
            reference=evaluation([by_role], "reference", None) if "reference" in by_role else None,
            ensemble=ensemble_evaluation([by_role], None),
        )
        for outer_split, by_role in zip(outer_splits, tested, strict=True)
    ]


def figures(
    searches: Sequence[Sequence[TrialRecord]],
    tested: Sequence[Mapping[str, Tested]],
    saved: Mapping[str, Model],
    study_data: StudyData,
    metric: str,
) -> dict[str, Any]:
    """The fields of result.json that describe the models."""
    dataset, reference = study_data.dataset, reference_evaluation(searches, tested, study_data.dataset)
    validated = [{role: (each.selection, each.operating_point) for role, each in own.items()} for own in tested]
    recommended = recommend(validated, metric, dataset.subjects_known)
    ours, theirs = (
        [(own[role].predictions, own[role].operating_point) for own in tested if role in own]
        for role in (recommended.model, "reference")
    )
    return {
        "best": evaluation(tested, "best", dataset, saved["best"]),
        "reference": reference,
        "ensemble": ensemble_evaluation(tested, dataset, saved["ensemble"]),
        "recommended": recommended,
        "gain": paired_gain(ours, theirs, metric) if isinstance(reference, Evaluation) else None,
        "outer_folds": outer_fold_results(study_data.protocol.outer_splits, tested)
        if study_data.rules.nested
        else None,
    }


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
        | trial.cost._asdict()
        | {f"params.{name}": value for name, value in trial.configuration.params.items()}
        for index, trials in enumerate(searches)
        for trial in sorted(trials, key=lambda trial: trial.number)
    ]
    return pd.DataFrame(rows)
