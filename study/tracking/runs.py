"""Writing a study's runs. Every write can be repeated, so a crash or an outage never doubles a run."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from study.search.journal import FoldReport, TrialRecord, search_name

KEY_TAG = "study.key"
ID_TAG = "study.id"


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


def _key(name: str) -> str:
    return re.sub(r"[^\w. -]", "_", name, flags=re.ASCII).strip(".")[:250]


def _holds_signal(path: Path) -> bool:
    """A report with the EEG drawn in it stays on this machine, since a tracking server may have other readers."""
    return path.suffix == ".html" and b'<section id="traces">' in path.read_bytes()


def _milliseconds(seconds: float) -> int:
    return int(seconds * 1000)


def open_experiment(client: Any, name: str, artifact_root: str | None) -> str:
    """The id of the experiment, which is created or restored if need be."""
    experiment = client.get_experiment_by_name(name)
    if experiment is None:
        # Without this tag the dashboard opens on its pages for language models.
        return str(client.create_experiment(name, artifact_root, {"mlflow.experimentKind": "custom_model_development"}))
    if experiment.lifecycle_stage != "active":
        client.restore_experiment(experiment.experiment_id)
    return str(experiment.experiment_id)


class RunWriter:
    """Writes a parent run, a child run for each trial, and one under that for each fold."""

    def __init__(self, client: Any, parent: ParentRun, artifact_root: str | None) -> None:
        self.client, self.parent = client, parent
        self.experiment_id = open_experiment(client, parent.experiment, artifact_root)
        self.run_ids: dict[str, str] = {}
        self.ended: set[str] = set()
        self.parent_tags: dict[str, str] = {}
        self._index()
        self.parent_id = self._open("study", parent.name, None, parent.started, {})
        client.update_run(self.parent_id, status="RUNNING")
        self._log(self.parent_id, parent.params, [], parent.tags)

    def _index(self) -> None:
        token = None
        while True:
            query = f"tags.`{ID_TAG}` = '{self.parent.id}'"
            page = self.client.search_runs([self.experiment_id], query, max_results=1000, page_token=token)
            for run in page:
                key = run.data.tags[KEY_TAG]
                self.run_ids[key] = run.info.run_id
                if run.info.status != "RUNNING":
                    self.ended.add(key)
                if key == "study":
                    self.parent_tags = run.data.tags
            if not (token := page.token):
                return

    def _open(self, key: str, name: str, parent_id: str | None, started: float, tags: Mapping[str, Any]) -> str:
        if key not in self.run_ids:
            marks = {ID_TAG: self.parent.id, KEY_TAG: key, **self.parent.trial_tags, **tags}
            marks |= {"mlflow.parentRunId": parent_id} if parent_id else {}
            texts = {name: str(value)[:5000] for name, value in marks.items()}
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
            [RunTag(name, str(value)[:5000]) for name, value in tags.items()],
        )

    def _end(self, key: str, status: str, time: float) -> None:
        self.client.set_terminated(self.run_ids[key], status, _milliseconds(time))
        self.ended.add(key)

    def _write_fold(self, key: str, parent_id: str, fold: FoldReport, ended: float) -> None:
        if key in self.ended:
            return
        tags = {"kind": "fold", "node": fold.node, "device": fold.device}
        run = self._open(key, f"fold {fold.fold}", parent_id, ended - fold.seconds, tags)
        metrics = [(name, value, ended, 0) for name, value in (fold.metrics | {"seconds": fold.seconds}).items()]
        metrics += [
            (f"loss.{stage}", loss, ended, int(step)) for stage, curve in fold.curves.items() for step, loss in curve
        ]
        self._log(run, {"fold": fold.fold}, metrics, {})
        self._end(key, "FINISHED", ended)

    def write_trial(self, trial: TrialRecord) -> None:
        name = f"trial {trial.number}" if trial.search == search_name(0) else f"{trial.search} trial {trial.number}"
        if name in self.ended:
            return
        tags = {"kind": "trial", "state": trial.state, "trial": trial.number, "search": trial.search}
        run = self._open(
            name, name, self.parent_id, trial.started, tags | ({"error": trial.error} if trial.error else {})
        )
        for fold in trial.folds:
            self._write_fold(f"{name} fold {fold.fold}", run, fold, trial.finished)
        # A pruned trial's score covers fewer folds, so it must not be sorted among the finished ones.
        metrics = [
            (f"running.{name}", value, trial.finished, step)
            for step, fold in enumerate(trial.folds)
            for name, value in fold.pooled.items()
            if name in ("auroc", "auprc", "event_f1")
        ]
        if trial.state == "complete":
            metrics += [
                (f"validation.{name}", value, trial.finished, 0) for name, value in trial.folds[-1].pooled.items()
            ]
        self._log(run, {**trial.configuration.params, "training_seed": trial.configuration.repeat}, metrics, {})
        self._end(name, "FAILED" if trial.state == "failed" else "FINISHED", trial.finished)

    def write_outcome(self, outcome: RunOutcome) -> None:
        from study.tracking.logged_model import log_model

        self._log(
            self.parent_id,
            {},
            [(name, value, outcome.time, outcome.step) for name, value in outcome.metrics.items()],
            outcome.tags,
        )
        for path in outcome.artifacts:
            if path.is_dir():
                self.client.log_artifacts(self.parent_id, str(path), path.name)
            elif path.exists() and not _holds_signal(path):
                self.client.log_artifact(self.parent_id, str(path))
        if outcome.model is not None and self.parent_tags.get("model_of_test") != str(outcome.step):
            model_id = log_model(self.client, self.experiment_id, self.parent_id, outcome.model, outcome.step)
            self._log(self.parent_id, {}, [], {"model_of_test": outcome.step, "model_uri": f"models:/{model_id}"})
        self.client.set_terminated(self.parent_id, outcome.status)
