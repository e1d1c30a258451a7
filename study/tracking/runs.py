"""Writing a study's runs. Every write can be repeated, so a crash or an outage never doubles a run."""

import contextlib
import getpass
import json
import re
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pipelines.ownership import OwnFolder, write_atomically
from study.search.journal import FoldReport, TrialRecord, search_name
from study.tracking import dashboard
from study.tracking.client import artifact_root, open_client, patient_uploads
from study.tracking.experiments import (
    EVALUATION,
    ID_TAG,
    KEY_TAG,
    delete_predecessors,
    local_artifacts,
    open_experiment,
    runs_of,
)
from study.tracking.report_copy import for_mlflow
from study.workspace import Workspace

LONGEST_TAG = 5000
# A pruned trial was stopped, and so does not get the tick of a complete one.
STATUSES = {"complete": "FINISHED", "pruned": "KILLED", "failed": "FAILED"}
WINNER, WINNERS_MARK = "best", " (best)"
LINKED = {"report.html": "Report", "by_person.json": "Subjects", "importance.json": "Importance"}
RUNNING_METRICS = ("auroc", "auprc", "event_f1")


@dataclass(frozen=True)
class ParentRun:
    """The MLflow run of a whole study, which its trials' runs are nested under."""

    experiment: str
    name: str
    id: str
    params: Mapping[str, Any]
    tags: Mapping[str, Any]
    started: float
    trial_tags: Mapping[str, Any] = field(default_factory=dict)
    dataset: tuple[str, str] | None = None  # its name and fingerprint
    view: str | None = None  # of the dashboard. A run that has one speaks for its experiment


@dataclass(frozen=True)
class RunOutcome:
    """What the parent run is given when it ends."""

    status: str
    metrics: Mapping[str, float] = field(default_factory=dict)
    tags: Mapping[str, Any] = field(default_factory=dict)
    artifacts: Sequence[Path] = ()
    model: Path | None = None
    time: float = 0
    step: int = 0
    headline: str | None = None  # this and `details` are Markdown
    details: str = ""
    model_metrics: Mapping[str, float] = field(default_factory=dict)
    tables: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # by file name: `columns` and `data`
    roles: Mapping[str, str] | None = None  # by `trial_key`
    trial_metrics: Mapping[str, Mapping[str, float]] = field(default_factory=dict)  # the same


def trial_key(search: str, number: int) -> str:
    return f"trial {number}" if search == search_name(0) else f"{search} trial {number}"


def _key(name: str) -> str:
    return re.sub(r"[^\w. -]", "_", name, flags=re.ASCII).strip(".")[:250]


def _milliseconds(seconds: float) -> int:
    return int(seconds * 1000)


def _sort_key(trial: TrialRecord) -> tuple[str, float, float, int]:
    """In the order of `ranked_trials`. The dashboard sorts by one column, and puts the latest of equal runs first."""
    return dashboard.SORT_KEY, (trial.score or 0) - trial.number * 1e-12 - bool(trial.beyond_limit), trial.finished, 0


def _origin() -> dict[str, str]:
    tags = {"mlflow.source.name": "seizure-study", "mlflow.source.type": "LOCAL"}
    with contextlib.suppress(KeyError, OSError):  # a container's user may have no name
        tags["mlflow.user"] = getpass.getuser()
    return tags


class RunWriter:
    """Writes a parent run, a child run for each trial, and one under that for each fold."""

    def __init__(self, client: Any, parent: ParentRun, artifact_root: str | None, is_shared: bool) -> None:
        """In a store that `is_shared`, another study of the same name may be a colleague's."""
        self.client, self.parent = client, parent
        self.experiment_id = open_experiment(client, parent.experiment, artifact_root)
        if parent.view and not is_shared:
            delete_predecessors(client, self.experiment_id, parent.id, parent.started)
        runs = {
            run.data.tags[KEY_TAG]: run
            for run in runs_of(client, self.experiment_id, f"tags.`{ID_TAG}` = '{parent.id}'")
        }
        self.run_ids = {key: run.info.run_id for key, run in runs.items()}
        self.ended = {key: run.info.status for key, run in runs.items() if run.info.status != "RUNNING"}
        self.roles = {key: run.data.tags["role"] for key, run in runs.items() if "role" in run.data.tags}
        self.sorted = {key for key, run in runs.items() if dashboard.SORT_KEY in run.data.metrics}
        self.parent_tags = runs["study"].data.tags if "study" in runs else {}
        self.parent_id = self._open("study", parent.name, None, parent.started, {})
        client.update_run(self.parent_id, status="RUNNING", name=parent.name)
        self._log(self.parent_id, parent.params, [], {**parent.tags, **_origin()})
        self._log_dataset(self.parent_id)
        if parent.view:
            client.set_experiment_tag(self.experiment_id, dashboard.VIEW_TAG, parent.view)
        if parent.view or parent.tags.get("kind") == EVALUATION:
            client.set_experiment_tag(
                self.experiment_id, dashboard.EVALUATIONS_TAG, dashboard.evaluations_view(parent.started)
            )

    def _open(self, key: str, name: str, parent_id: str | None, started: float, tags: Mapping[str, Any]) -> str:
        if key not in self.run_ids:
            marks = {ID_TAG: self.parent.id, KEY_TAG: key, **_origin(), **self.parent.trial_tags, **tags}
            marks |= {"mlflow.parentRunId": parent_id} if parent_id else {}
            texts = {name: str(value)[:LONGEST_TAG] for name, value in marks.items()}
            self.run_ids[key] = self.client.create_run(
                self.experiment_id, _milliseconds(started), texts, name
            ).info.run_id
        return self.run_ids[key]

    def _log(
        self,
        run: str,
        params: Mapping[str, Any],
        metrics: Sequence[tuple[str, float, float, int]],
        tags: Mapping[str, Any],
    ) -> None:
        from mlflow.entities import Metric, Param, RunTag

        # MLflow drops a metric that it already has with the same time, step and value.
        self.client.log_batch(
            run,
            [Metric(_key(name), value, _milliseconds(time), int(step)) for name, value, time, step in metrics],
            [Param(_key(name), str(value)[:6000]) for name, value in params.items()],
            [RunTag(name, str(value)[:LONGEST_TAG]) for name, value in tags.items()],
        )

    def _log_dataset(self, run: str) -> None:
        from mlflow.entities import Dataset, DatasetInput

        if self.parent.dataset:
            name, fingerprint = self.parent.dataset
            source = json.dumps({"tags": {"fingerprint": fingerprint}})  # a path might name a patient
            self.client.log_inputs(run, [DatasetInput(Dataset(name, fingerprint[:36], "code", source))])

    def _end(self, key: str, status: str, time: float) -> None:
        self.client.set_terminated(self.run_ids[key], status, _milliseconds(time))
        self.ended[key] = status

    def _write_fold(self, trial: str, fold: FoldReport, ended: float) -> None:
        if (key := f"{trial} fold {fold.fold}") in self.ended:
            return
        tags = {"kind": "fold", "node": fold.node, "device": fold.device}
        run = self._open(key, key, self.run_ids[trial], ended - fold.seconds, tags)
        metrics = [(name, value, ended, 0) for name, value in (fold.metrics | {"seconds": fold.seconds}).items()]
        metrics += [
            (f"loss.{stage}", loss, ended, int(step)) for stage, curve in fold.curves.items() for step, loss in curve
        ]
        self._log(run, {"fold": fold.fold}, metrics, {})
        self._end(key, "FINISHED", ended)

    def write_trial(self, trial: TrialRecord) -> None:
        """Write a trial that has finished, or one that has just begun."""
        key, status = trial_key(trial.search, trial.number), STATUSES.get(trial.state)
        if key in self.ended:
            if status and self.ended[key] != status:  # release 0.1.0 ended a pruned trial as it did a complete one
                self._end(key, status, trial.finished)
            if key not in self.sorted and trial.state == "complete":  # an earlier release wrote it
                self._log(self.run_ids[key], {}, [_sort_key(trial)], {})
            return
        tags = {"kind": "trial", "state": trial.state if status else "running", "trial": trial.number}
        tags |= {"search": trial.search} | ({"error": trial.error} if trial.error else {})
        run = self._open(key, key, self.parent_id, trial.started, tags)
        for fold in trial.folds:
            self._write_fold(key, fold, trial.finished)
        # A score over fewer folds must not be sorted among the complete ones, so it has another name.
        prefix = "running" if trial.state == "complete" else "partial"
        metrics = [
            (f"{prefix}.{name}", value, trial.finished, step)
            for step, fold in enumerate(trial.folds)
            for name, value in fold.pooled.items()
            if name in RUNNING_METRICS
        ]
        if trial.state == "complete":
            metrics += [
                (f"validation.{name}", value, trial.finished, 0) for name, value in trial.folds[-1].pooled.items()
            ]
            metrics.append(_sort_key(trial))
        metrics += [
            (name, value, trial.finished, 0) for name, value in trial.cost._asdict().items() if value is not None
        ]
        self._log(run, {**trial.configuration.params, "training_seed": trial.configuration.repeat}, metrics, tags)
        if status:
            self._log_dataset(run)
            self._end(key, status, trial.finished)

    def write_roles(self, roles: Mapping[str, str]) -> None:
        """Mark these trials, and no others."""
        for key in (self.roles.keys() | roles.keys()) & self.run_ids.keys():
            if (role := roles.get(key)) != self.roles.get(key):
                self.client.update_run(self.run_ids[key], name=key + WINNERS_MARK * (role or "").startswith(WINNER))
                if role is None:
                    self.client.delete_tag(self.run_ids[key], "role")
                    del self.roles[key]
                else:
                    self.client.set_tag(self.run_ids[key], "role", role)
                    self.roles[key] = role

    def describe(self, headline: str, details: str = "") -> None:
        """The experiment's page has room for the headline alone."""
        if self.parent.view:
            note = dashboard.with_views(self.experiment_id, headline)
            self.client.set_experiment_tag(self.experiment_id, dashboard.NOTE_TAG, note[:LONGEST_TAG])
        self._log(self.parent_id, {}, [], {dashboard.NOTE_TAG: dashboard.in_ascii(f"{headline}\n\n{details}".strip())})

    def _write_summary(self, outcome: RunOutcome) -> None:
        for key, figures in outcome.trial_metrics.items():
            metrics = [(name, value, outcome.time, outcome.step) for name, value in figures.items()]
            self._log(self.run_ids[key], {}, metrics, {})
        if outcome.roles is not None:
            self.write_roles(outcome.roles)
        if outcome.tables:
            listed = json.dumps([{"path": name, "type": "table"} for name in outcome.tables])
            self._log(self.parent_id, {}, [], {"mlflow.loggedArtifacts": listed})
        if outcome.headline is not None:
            files = [(title, name) for name, title in LINKED.items() if name == "report.html" or name in outcome.tables]
            links = [
                f"[{title}]({dashboard.artifact_link(self.experiment_id, self.parent_id, name)})"
                for title, name in files
            ]
            self.describe(" · ".join([*links, outcome.headline]), outcome.details)

    def _write_files(self, outcome: RunOutcome) -> None:
        # Not by `log_table`, which would add its rows to an earlier test's.
        files = {name: json.dumps(table, indent=2).encode() for name, table in outcome.tables.items()}
        for path in outcome.artifacts:
            source = OwnFolder(path.parent)
            own = [name for name in source.names(path.name) if not source.objection(name)]
            files |= {name: (source.path / name).read_bytes() for name in own}
        files |= {name: for_mlflow(content) for name, content in files.items() if name.endswith(".html")}
        if not files:
            return
        if copies := local_artifacts(self.client.get_run(self.parent_id).info.artifact_uri):
            copies.write({name: content for name, content in files.items() if not copies.objection(name)})
            return
        with tempfile.TemporaryDirectory() as folder:
            for name, content in files.items():
                write_atomically(Path(folder, name), content)
            self.client.log_artifacts(self.parent_id, folder)

    def _write_model(self, folder: Path, outcome: RunOutcome) -> None:
        from mlflow.entities import Metric

        from study.tracking.logged_model import log_model

        if self.parent_tags.get("model_of_test") == str(outcome.step):
            return
        model_id = log_model(self.client, self.experiment_id, self.parent_id, self.parent.name, folder, outcome.step)
        if copy := local_artifacts(self.client.get_logged_model(model_id).artifact_location):
            copy.claim()
        note = dashboard.in_ascii(outcome.headline or "")[:LONGEST_TAG]
        self.client.set_logged_model_tags(model_id, {dashboard.NOTE_TAG: note, **_origin()})
        when = _milliseconds(outcome.time), outcome.step
        metrics = [Metric(name, value, *when, model_id=model_id) for name, value in outcome.model_metrics.items()]
        self.client.log_batch(self.parent_id, metrics)
        self._log(self.parent_id, {}, [], {"model_of_test": outcome.step, "model_uri": f"models:/{model_id}"})

    @patient_uploads()
    def write_outcome(self, outcome: RunOutcome) -> None:
        # An interrupted trial gets a new run when it goes on.
        for key in self.run_ids.keys() - self.ended.keys() - {"study"}:
            self.client.delete_run(self.run_ids.pop(key))
        self._log(
            self.parent_id,
            {},
            [(name, value, outcome.time, outcome.step) for name, value in outcome.metrics.items()],
            outcome.tags,
        )
        self._write_files(outcome)
        if outcome.model is not None:
            self._write_model(outcome.model, outcome)
        self._write_summary(outcome)
        self.client.set_terminated(self.parent_id, outcome.status)


def open_writer(workspace: Workspace, uri: str | None, parent: ParentRun) -> RunWriter:
    client = open_client(workspace, uri, parent.experiment)
    return RunWriter(client, parent, artifact_root(workspace, uri), is_shared=uri is not None)
