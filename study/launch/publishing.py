"""What MLflow is told of a study: its parent run, and how that ends."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from study.analysis import events, summary
from study.analysis.finished_study import FinishedStudy
from study.analysis.importance import importance_table
from study.analysis.markup import Table, markdown_table, markdown_text, marked, marks, metric_name
from study.analysis.report_tables import subjects_table
from study.machines.examination import versions
from study.records.definition import StudyRecord, flattened
from study.records.result import OperatingCurves, OuterFoldResult, StudyResult
from study.search.journal import search_name, searched_trials
from study.tracking.dashboard import trials_view
from study.tracking.runs import WINNER, ParentRun, RunOutcome, trial_key
from study.tracking.tracker import Tracker
from study.workspace import StudyFolder, Workspace

ARTIFACTS = (
    "result.json",
    "trials.csv",
    "predictions.csv",
    "predictions_ensemble.csv",
    "report.html",
    "figures",
    *events.FILES,
    "model",
    "ensemble",
)
MOST_DESCRIBED_SUBJECTS = 24


def parent_run(folder: StudyFolder, record: StudyRecord, kind: str = "study") -> ParentRun:
    """The MLflow run of a study, or of its sensitivity curves."""
    settings = record.settings
    parameters = {name: str(entry) for name, entry in settings.parameters.items()}
    params = dict(flattened(settings.to_dict() | {"parameters": parameters}))
    tags = {"kind": kind, "trials": record.trials or "until the timeout"} | {
        f"version.{name}": number for name, number in versions().items()
    }
    labels = {"simulated": str(record.simulated).lower(), "leaky": str(settings.leaky).lower()}
    searched = [name for name, parameter in record.space.parameters.items() if parameter.searched]
    return ParentRun(
        folder.name,
        folder.name if kind == "study" else f"{folder.name} {kind}",
        f"{record.id}-{kind}",
        params,
        tags,
        record.created,
        labels,
        dataset=(settings.dataset, settings.data_fingerprint),
        view=trials_view(settings.metric, searched) if kind == "study" else None,
    )


def score_name(record: StudyRecord) -> str:
    return marked(f"validation {metric_name(record.settings.metric)}", marks(record.simulated, record.settings.leaky))


def _defined(prefix: str, figures: Mapping[str, float | None]) -> dict[str, float]:
    return {f"{prefix}.{name}": value for name, value in figures.items() if value is not None}


def _searches(result: StudyResult) -> Sequence[OuterFoldResult | StudyResult]:
    return result.outer_folds if result.outer_folds else [result]


def _roles(result: StudyResult) -> dict[str, str]:
    roles = defaultdict(list)
    for index, search in enumerate(_searches(result)):
        members = search.ensemble.trials if search.ensemble and len(search.ensemble.trials) > 1 else []
        for role, numbers in ((WINNER, [search.best.trial]), ("reference", [0]), ("ensemble", members)):
            for number in numbers:
                roles[trial_key(search_name(index), number)].append(role)
    return {key: ", ".join(own) for key, own in roles.items()}


def _tested_trials(result: StudyResult) -> dict[str, dict[str, float]]:
    return {
        trial_key(search_name(index), model.trial): _defined("test", model.test)
        for index, search in enumerate(_searches(result))
        for model in (search.reference, search.best)
        if model is not None
    }


def _details(study: FinishedStudy) -> str:
    subjects = subjects_table(study)
    tables = [Table(subjects.title, subjects.columns[:5], [row[:5] for row in subjects.rows[:MOST_DESCRIBED_SUBJECTS]])]
    more = ["by_person.json has them all."] * (len(subjects.rows) > MOST_DESCRIBED_SUBJECTS)
    tables.append(importance_table(study.importance))
    return "\n".join([*(markdown_table(table) for table in tables if table.rows), *more])


Records = dict[str, list[dict[str, Any]]]  # by file name


def curve_records(curves: OperatingCurves | None) -> Records:
    sides = dict(curves) if curves else {}
    return {"operating_curve.json": [{"side": side, **point} for side, own in sides.items() for point in own]}


def _records(study: FinishedStudy) -> Records:
    return curve_records(study.model.operating_curve) | {
        "by_person.json": [{"person": subject, **figures} for subject, figures in study.model.by_subject.items()],
        "importance.json": [entry.to_dict() for entry in study.importance.parameters],
    }


def mlflow_tables(records: Records) -> dict[str, dict[str, Any]]:
    return {
        name: {"columns": list(rows[0]), "data": [[row.get(column) for column in rows[0]] for row in rows]}
        for name, rows in records.items()
        if rows
    }


def run_outcome(study: FinishedStudy) -> RunOutcome:
    """`study` describes its recommended model."""
    folder, result = study.folder, study.result
    metrics: dict[str, float] = {f"trials.{name}": count for name, count in result.trials}
    for role, model in result.models.items():
        for side, figures in model.figures_by_side.items():
            metrics |= _defined(f"{role}.{side}", figures)
    sentences = [
        *summary.headline(study),
        *summary.clock_sentences(study),
        summary.subjects_sentence(study),
        summary.importance_sentence(study),
    ]
    return RunOutcome(
        "FINISHED",
        metrics,
        {"best_trial": result.best.trial, "best_params": result.best.params, "recommended": study.role},
        [folder.path / name for name in ARTIFACTS],
        saved if (saved := folder.model_of(folder.role())).exists() else None,
        result.finished,
        result.protocol.times_tested,
        headline=markdown_text(" ".join(filter(None, sentences))),
        details=_details(study),
        tables=mlflow_tables(_records(study)),
        roles=_roles(result),
        trial_metrics=_tested_trials(result),
    )


def publish(home: Workspace, folder: StudyFolder) -> None:
    """Bring the workspace's own MLflow up to date with a study that is not running."""
    from study.analysis.report import ensure_report

    with folder.locked(), Tracker(home, None) as tracker:
        record, trials = folder.record(), [trial for search in searched_trials(folder.journal) for trial in search]
        tracker.begin(parent_run(folder, record), trials)
        if folder.result() is None:
            searches = len({trial.search for trial in trials} or {0})
            tracker.show_progress(record.trials and record.trials * searches, score_name(record))
            tracker.outcome = RunOutcome("KILLED")
        else:
            tracker.outcome = run_outcome(ensure_report(folder))
