"""What MLflow is told of a study or an evaluation: its run, and how that ends."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from pipelines.hashing import digest
from study.analysis import caveats, events, headline
from study.analysis.finished_study import FinishedStudy
from study.analysis.importance import importance_table
from study.analysis.markup import Table, markdown_table, markdown_text, marked, marks, metric_name
from study.analysis.recommendation import model_title
from study.analysis.report_tables import subjects_table
from study.machines.examination import versions
from study.records.definition import StudyRecord, flattened
from study.records.external_validation import ExternalValidation
from study.records.result import OperatingCurves, OuterFoldResult, StudyResult
from study.search.journal import search_name, searched_trials
from study.tracking import dashboard
from study.tracking.experiments import EVALUATION, end_abandoned_runs, running_runs
from study.tracking.runs import WINNER, ParentRun, RunOutcome, trial_key
from study.tracking.tracker import Progress, Tracker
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
        view=dashboard.trials_view(settings.metric, searched, record.created) if kind == "study" else None,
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
    tables = [Table(subjects.title, subjects.columns, subjects.rows[:MOST_DESCRIBED_SUBJECTS])]
    more = ["by_person.json has them all."] * (len(subjects.rows) > MOST_DESCRIBED_SUBJECTS)
    tables.append(importance_table(study.importance))
    return "\n".join([*(markdown_table(table) for table in tables if table.rows), *more])


Records = dict[str, list[dict[str, Any]]]  # by file name


def _curve_records(curves: OperatingCurves | None) -> Records:
    sides = dict(curves) if curves else {}
    return {"operating_curve.json": [{"side": side, **point} for side, own in sides.items() for point in own]}


def _records(study: FinishedStudy) -> Records:
    return _curve_records(study.model.operating_curve) | {
        "by_person.json": [{"person": subject, **figures} for subject, figures in study.model.by_subject.items()],
        "importance.json": [entry.to_dict() for entry in study.importance.parameters],
    }


def _tables(records: Records) -> dict[str, dict[str, Any]]:
    return {
        name: {"columns": list(rows[0]), "data": [[row.get(column) for column in rows[0]] for row in rows]}
        for name, rows in records.items()
        if rows
    }


def _marked_headline(sentences: Iterable[str], labels: Sequence[str]) -> str:
    """The marks come first, since the dashboard shows one line."""
    return markdown_text(" ".join([*(f"{label}." for label in labels), *sentences]))


def run_outcome(study: FinishedStudy) -> RunOutcome:
    """`study` describes its recommended model."""
    folder, result = study.folder, study.result
    metrics: dict[str, float] = {f"trials.{name}": count for name, count in result.trials}
    for role, model in result.models.items():
        for side, figures in model.figures_by_side.items():
            metrics |= _defined(f"{role}.{side}", figures)
    sentences = [
        *headline.results(study),
        f"These are the figures of {model_title(result, study.role)}, on {headline.tested_on(study)}.",
    ]
    sentences.append(caveats.gravest(study))
    return RunOutcome(
        "FINISHED",
        metrics,
        {"best_trial": result.best.trial, "best_params": result.best.params, "recommended": study.role},
        [folder.path / name for name in ARTIFACTS],
        saved if (saved := folder.model_of(folder.role())).exists() else None,
        result.finished,
        result.protocol.times_tested,
        headline=_marked_headline(sentences, study.marks),
        model_metrics=_defined("test", study.model.test),
        details=_details(study),
        tables=_tables(_records(study)),
        roles=_roles(result),
        trial_metrics=_tested_trials(result),
    )


def evaluation_run(experiment: str, result: ExternalValidation) -> ParentRun:
    """It has the name of its folder."""
    params = {"model": result.model.fingerprint, "dataset": result.dataset.name, "data": result.dataset.fingerprint}
    labels = {"simulated": result.dataset.simulated, "leaky": result.trained_on, "unannotated": result.unannotated}
    tags = {"kind": EVALUATION} | {name: str(bool(value)).lower() for name, value in labels.items()}
    tags |= {"model": result.model.title, "subjects": str(result.dataset.subjects or "unknown")}
    tags["budget"] = "none" if result.max_false_alarms is None else f"{result.max_false_alarms:g}"
    return ParentRun(experiment, result.name, f"{EVALUATION}-{digest(result.name)}", params, tags, result.finished)


def evaluation_outcome(result: ExternalValidation, artifacts: Sequence[Path]) -> RunOutcome:
    from study.analysis import external_validation

    metrics = _defined("external", result.metrics)
    for name, own in (result.by_dataset or {}).items():
        metrics |= _defined(f"external.{name}", own)
    return RunOutcome(
        "FINISHED",
        metrics,
        artifacts=artifacts,
        time=result.finished,
        headline=_marked_headline(external_validation.headline(result), external_validation.marks_of(result)),
        tables=_tables(_curve_records(result.operating_curve)),
    )


def _progress(folder: StudyFolder) -> Progress:
    record, searches = folder.record(), searched_trials(folder.journal)
    target = record.trials and record.trials * max(len(searches), 1)
    return Progress([trial for search in searches for trial in search], target, score_name(record))


def publish(home: Workspace, folder: StudyFolder) -> None:
    """Bring the workspace's own MLflow up to date with a study that is not running."""
    from study.analysis.report import ensure_report

    with folder.locked(), Tracker(home, None) as tracker:
        progress = _progress(folder)
        tracker.begin(parent_run(folder, folder.record()), progress.trials)
        if folder.result() is None:
            tracker.show_progress(progress.target, progress.score_name)
            tracker.outcome = RunOutcome("KILLED")
        else:
            tracker.outcome = run_outcome(ensure_report(folder))


def mark_if_killed(client: Any, folder: StudyFolder) -> None:
    """A launch that was killed could not end its runs. This takes no lock, which would refuse a new launch."""
    if folder.is_running() or (experiment := client.get_experiment_by_name(folder.name)) is None:
        return
    runs = running_runs(client, experiment.experiment_id)
    if runs and not folder.is_running():
        end_abandoned_runs(client, experiment, runs, lambda: _progress(folder).headline(stopped=True))
