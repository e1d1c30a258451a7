"""External validation: a saved model on other labelled recordings, at its own threshold and event rule."""

import contextlib
import json
import re
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from pipelines.datasets.dropouts import signal_warnings
from pipelines.datasets.findings import listed
from pipelines.datasets.recording import Dataset
from pipelines.datasets.selection import requested_channels
from pipelines.datasets.source import Source
from pipelines.errors import InputError
from pipelines.hashing import digest
from pipelines.metrics.scores import Parts, episodes, score_test_set, szcore_scores
from pipelines.models.new_baselines import NewBaselines
from pipelines.models.predictor import Predictor
from pipelines.ownership import OwnFolder
from pipelines.protocol.clips import PredictionTimes
from pipelines.protocol.rules import EVERYONE, by_reason, check_dataset, segments_by_subject
from pipelines.store.baseline import doubts_about, sources_of
from pipelines.store.fingerprints import fingerprint_files, source_files
from study import inputs
from study.analysis import events, external_validation
from study.analysis.calibration import calibration_figures
from study.analysis.markup import count
from study.analysis.page import traces_section
from study.analysis.subgroups import subgroups
from study.launch import publishing
from study.launch.save import PREDICTION_COLUMNS
from study.launch.study_data import data_fingerprint, with_signals
from study.machines.examination import versions
from study.options import DEFAULT_WORKSPACE, Data, Search, names
from study.records.external_validation import ExternalValidation, ModelSummary
from study.records.result import DatasetSummary, OperatingCurves
from study.tables import csv_text
from study.terminal import bar, warn
from study.tracking.checks import check_tracking_uri, check_tracking_writes
from study.tracking.tracker import Tracker
from study.workflows.load_model import load_model, study_named
from study.workflows.report import NO_EPISODES
from study.workspace import StudyFolder, Workspace

ARTIFACTS = ("evaluation.json", "predictions.csv", "report.html", "figures", *events.FILES)


def options_for_model(data: Data, study: StudyFolder | None, predictor: Predictor) -> Data:
    """The options with the model's task and, unless the user sets them, its study's lengths for prediction."""
    if data.data is None and data.dataset is None:
        raise InputError("--data is missing. Name the recordings to score.")
    if data.sampling_rate is not None or (data.channels and not predictor.any_channels):
        option = "--sampling-rate" if data.sampling_rate is not None else "--channels"
        raise InputError(f"{option} is set by this model. Leave it out.")
    if (clip_seconds := predictor.model.clip_seconds) is None:
        if data.task == "prediction":
            raise InputError("--task is prediction, but this model detects seizures. Leave it out.")
        return data
    if inputs.prediction_times(data) == PredictionTimes() and study and study.record_file.exists():
        stored = study.record().data
        lengths = ("preictal_minutes", "horizon_minutes", "interictal_hours", "clip_minutes")
        data = replace(data, **{name: stored[name] for name in lengths})
    return replace(data, task="prediction", clip_minutes=clip_seconds / 60)


def read_for_model(data: Data, predictor: Predictor, home: Workspace) -> Dataset:
    models = predictor.model.members[0].subjects

    def montage_for(subject: str, sources: Sequence[Source]) -> tuple[Sequence[str], float]:
        if EVERYONE not in models and subject not in models:
            raise InputError(
                f"This study has a model for each of {listed(models)}, and none for {subject}. Choose subjects with "
                "--subjects, or evaluate a study that was split by subject."
            )
        channels, rate = predictor.montage_for(subject, sources)
        return requested_channels(names(data.channels), sources) or channels, rate

    return inputs.read_dataset(data, home, montage_for)


def _scored(dataset: Dataset, data: Data, predictor: Predictor, baselines: NewBaselines) -> tuple[Parts, list[str]]:
    """Each subject's examples with their operating point, and what is to be said of those who have none."""
    rules = inputs.make_rules(data, Search(split="subject"))
    if not any(each.labelled for each in dataset.recordings):
        raise InputError(
            "These recordings carry no seizure labels, so nothing can be called found or false. Give them with "
            "--annotations TABLE. For unlabelled recordings, there are `study predict` and `study adapt`."
        )
    check_dataset(dataset, rules)
    subjects, left_out = segments_by_subject(dataset, rules)
    reasons = [f"Left out ({reason}): {', '.join(own)}." for reason, own in by_reason(left_out).items()]
    if not subjects:
        raise InputError(f"No subject in these data can be scored. {' '.join(reasons)}")
    parts = []
    with bar("Scoring", len(subjects)) as progress:
        for subject, segments in subjects.items():
            parts.append((predictor.score(subject, segments, baselines), predictor.operating_point_for(subject)))
            progress.advance()
    return parts, reasons


def _joined(parts: Parts) -> Parts:
    """As one table where all have one operating point, which is quicker to score."""
    if any(operating_point != parts[0][1] for _, operating_point in parts):
        return parts
    return [(pd.concat([table for table, _ in parts], ignore_index=True), parts[0][1])]


def trained_on(dataset: Dataset, predictor: Predictor, files: dict[Path, str]) -> list[str]:
    records = [fitted.training for fitted in predictor.model.members[0].fits if fitted.training]
    used = [recording for recording in dataset.recordings if recording.labelled] or dataset.recordings
    return [each.name for each in used if any(record.holds(source_files(each), files) for record in records)]


def unannotated_warning(dataset: Dataset) -> list[str]:
    return [
        f"{count(len(dataset.unannotated), 'recording has', 'recordings have')} no annotation, and counted as free of "
        f"seizures. Any real seizure in them is counted as a false alarm: {listed(dataset.unannotated)}. In the table "
        "that `study annotations` writes, label a recording `unlabelled` to leave it out, or `no seizure` to vouch for "
        "it, and give that as --annotations."
    ] * bool(dataset.unannotated)


def _leak_warnings(
    dataset: Dataset, seen: Sequence[str], study: StudyFolder | None, predictor: Predictor
) -> Iterator[str]:
    if seen:
        yield (
            f"{count(len(seen), 'recording was', 'recordings were')} in the model's training data, so these figures "
            f"are inflated: {listed(seen)}. Choose other subjects with --subjects."
        )
    elif not (predictor.model.members[0].fits[0].training and all(each["files"] for each in predictor.model.parents)):
        yield "This model does not record its training data, so no recording could be compared with them."
    protocol = study.finished_result().protocol if study else None
    if protocol and protocol.group == "person":
        trained = {name.rpartition("/")[2] for fold in protocol.folds for name in fold}
        named = {each.subject for each in dataset.recordings if each.name in seen}
        if same := [each for each in dataset.subjects if each.rpartition("/")[2] in trained and each not in named]:
            yield f"Subjects of these names were trained on, which may inflate the figures: {listed(same)}."


def _experiment(name: str | Path, predictor: Predictor, home: Workspace) -> str:
    """An export of one of this workspace's studies counts as that study's model."""
    if not study_named(name, home):
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            origin = json.loads(Path(name, "export.json").expanduser().read_bytes())["study"]
            return next((each.name for each in home.studies() if each.name == origin), predictor.name)
    return predictor.name


def validate_externally(
    name: str | Path,
    data: Data,
    model: str | None,
    max_false_alarms: float | None,
    traces: bool,
    trust_code: bool,
    tracking_uri: str | None,
    home: Workspace,
) -> tuple[ExternalValidation, Path]:
    """What `evaluate` does, with a typed result and its folder."""
    predictor, study = (
        load_model(name, model=model, max_false_alarms=max_false_alarms, trust_code=trust_code, workspace=home.path),
        study_named(name, home),
    )
    if traces and predictor.model.operating_point.events is None:
        raise InputError(NO_EPISODES)
    data = options_for_model(data, study, predictor)
    home.create()
    check_tracking_uri(tracking_uri, home)
    experiment = _experiment(name, predictor, home)
    check_tracking_writes(tracking_uri, home, experiment)
    read = read_for_model(data, predictor, home)
    (dataset, timeline), attributes = with_signals(read), inputs.subject_attributes(data, read)
    files, summary = fingerprint_files(dataset.recordings, home.fingerprints), ModelSummary(**predictor.summary)
    seen, fingerprint = trained_on(dataset, predictor, files), data_fingerprint(read, files)
    stem = re.sub(r"[^\w.+-]+", "_", f"{summary.name[:60]}-on-{dataset.name[:60]}")
    lengths = inputs.prediction_times(data) if data.task == "prediction" else None
    folder = home.evaluations / f"{stem}-{digest(summary.fingerprint, fingerprint, repr(lengths), length=6)}"
    OwnFolder(folder).check_all(ARTIFACTS)
    baselines = predictor.baselines(dataset.recordings)
    parts, left_out = _scored(timeline, data, predictor, baselines)
    parts = _joined(parts)
    point = parts[0][1] if len(parts) == 1 else predictor.model.operating_point  # one subject's, if they have their own
    found = score_test_set(parts, read.subjects_known, read.origins)
    result = ExternalValidation(
        name=folder.name,
        model=summary,
        dataset=DatasetSummary(**dataset.summary(), fingerprint=fingerprint),
        metrics=found.metrics,
        intervals=found.intervals,
        interval_note=found.interval_note,
        undefined=found.undefined | ({"clock_auroc": "It needs the training clips."} if lengths else {}),
        threshold=point.threshold,
        event_rule=point.events,
        max_false_alarms=predictor.model.operating_point.max_false_alarms,
        operating_curve=OperatingCurves.of(point, parts),
        szcore=szcore_scores(parts),
        calibration=calibration_figures([(table, predictor.model.output_calibration) for table, _ in parts]),
        subgroups=subgroups(attributes, found.by_subject, episodes(parts), dataset.recordings) or None,
        by_subject=found.by_subject,
        by_dataset={name: each.metrics for name, each in found.by_dataset.items()} or None,
        intervals_by_dataset={name: each.intervals for name, each in found.by_dataset.items()} or None,
        trained_on=seen,
        unannotated=list(dataset.unannotated) or None,
        baselines=sources_of(baselines.timelines) or None,
        warnings=[
            *unannotated_warning(dataset),
            *predictor.model.operating_point.budget_warnings(),
            *events.over_budget(found.metrics, point.max_false_alarms),
            *_leak_warnings(dataset, seen, study, predictor),
            *["This model was trained on simulated data."] * (summary.simulated and not dataset.simulated),
            *signal_warnings(dataset.recordings, data.task == "detection"),
            *doubts_about(baselines.timelines, data.task),
            *predictor.findings.warnings,
            *dataset.label_warnings,
            *left_out,
        ],
        notes=[note for note in dataset.warnings if note not in dataset.label_warnings],
        versions=versions(),
        finished=time.time(),
    )
    said = list(predictor.model.operating_point.budget_warnings()) if max_false_alarms is not None else []
    for warning in (each for each in result.warnings if each not in said):
        warn(warning)
    pages = ""
    table = pd.concat([own for own, _ in parts], ignore_index=True)
    OwnFolder(folder).write(
        {"evaluation.json": result.to_json(), "predictions.csv": csv_text(table[PREDICTION_COLUMNS])}
    )
    if traces:
        from study.analysis.figures.traces import trace_pages

        recordings = {recording.name: recording for recording in dataset.recordings}
        marks = external_validation.marks_of(result)
        pages = traces_section(trace_pages(episodes(parts), recordings, marks), marks)
    external_validation.write_report(folder, result, parts, pages)
    with Tracker(home, tracking_uri) as tracker:
        tracker.begin(publishing.evaluation_run(experiment, result))
        tracker.outcome = publishing.evaluation_outcome(result, [folder / each for each in ARTIFACTS])
    return result, folder


def as_dictionary(result: ExternalValidation, folder: Path) -> dict[str, Any]:
    return result.to_dict() | {"folder": str(folder), "report": str(folder / "report.html")}


def evaluate(
    name: str | Path,
    data: Data | Path | str,
    *,
    model: str | None = None,
    max_false_alarms: float | None = None,
    traces: bool = False,
    trust_code: bool = False,
    tracking_uri: str | None = None,
    workspace: Path | str = DEFAULT_WORKSPACE,
) -> dict[str, Any]:
    """Score other labelled recordings with a study's model or a model's folder, and write a report."""
    home = Workspace(workspace)
    return as_dictionary(
        *validate_externally(
            name, inputs.as_data(data), model, max_false_alarms, traces, trust_code, tracking_uri, home
        )
    )
