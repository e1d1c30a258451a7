"""A study's experiment: opening it, finding its runs, and removing them."""

import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit
from urllib.request import url2pathname

from pipelines.errors import StudyError
from pipelines.ownership import OwnFolder
from study.tracking import dashboard

KEY_TAG = "study.key"
ID_TAG = "study.id"
EVALUATION = "evaluation"


def open_experiment(client: Any, name: str, artifact_root: str | None) -> str:
    """The id of the experiment, which is created or restored if need be."""
    experiment = client.get_experiment_by_name(name)
    if experiment is None:
        # Without this tag the dashboard opens on its pages for language models.
        return str(client.create_experiment(name, artifact_root, {"mlflow.experimentKind": "custom_model_development"}))
    if experiment.lifecycle_stage != "active":
        client.restore_experiment(experiment.experiment_id)
    return str(experiment.experiment_id)


def _pages(search: Any, *arguments: Any, size: int = 50) -> Iterator[Any]:
    token = None
    while True:
        yield from (page := search(*arguments, max_results=size, page_token=token))
        if not (token := page.token):
            return


def runs_of(client: Any, experiment_id: str, query: str = "") -> list[Any]:
    return list(_pages(client.search_runs, [experiment_id], query, size=1000))


def running_runs(client: Any, experiment_id: str) -> list[Any]:
    """Those that are written under a study's lock."""
    return runs_of(
        client,
        experiment_id,
        f"attributes.status = 'RUNNING' and tags.`{ID_TAG}` LIKE '%' and tags.kind != '{EVALUATION}'",
    )


def end_abandoned_runs(client: Any, experiment: Any, runs: list[Any], progress: Callable[[], str]) -> None:
    """As an interrupted launch ends them itself."""
    for run in runs:
        if run.data.tags[KEY_TAG] != "study":
            client.delete_run(run.info.run_id)
            continue
        if dashboard.RUNNING in run.data.tags.get(dashboard.NOTE_TAG, ""):
            note = dashboard.in_ascii(progress())
            client.set_tag(run.info.run_id, dashboard.NOTE_TAG, note)
            client.set_experiment_tag(
                experiment.experiment_id, dashboard.NOTE_TAG, dashboard.with_views(experiment.experiment_id, note)
            )
        client.set_terminated(run.info.run_id, "KILLED")


def delete_runs(client: Any, experiment_id: str, runs: list[Any]) -> None:
    """Move runs, and the models that they logged, to MLflow's bin."""
    ids = {run.info.run_id for run in runs}
    for model in list(_pages(client.search_logged_models, [experiment_id])):
        if model.source_run_id in ids:
            client.delete_logged_model(model.model_id)
    # The study's own run goes last, so that an interrupted deletion is still found.
    for run in sorted(runs, key=lambda run: run.data.tags.get(KEY_TAG) == "study"):
        client.delete_run(run.info.run_id)


def delete_predecessors(client: Any, experiment_id: str, study_id: str, created: float) -> None:
    """Delete what a removed study of the same name left in a workspace's own database."""
    own = study_id.partition("-")[0]
    if all(run.data.tags.get(ID_TAG) == study_id for run in runs_of(client, experiment_id, "tags.kind = 'study'")):
        return
    stale = [
        run
        for run in runs_of(client, experiment_id)
        if not run.data.tags.get(ID_TAG, own).startswith(own)
        and (run.data.tags.get("kind") != EVALUATION or run.info.start_time < created * 1000)
    ]
    delete_runs(client, experiment_id, stale)


def local_artifacts(uri: str) -> OwnFolder | None:
    """The folder of a run's or a model's files, if it is local. Loading a model compiles its code there."""
    if not uri.startswith("file:"):
        return None
    return OwnFolder(Path(url2pathname(urlsplit(uri).path)), r".*/__pycache__/[^/]+\.pyc")


def contents_of(client: Any, experiment: Any) -> tuple[list[Any], dict[str, list[str]]]:
    """Its runs, those in the bin too, and for each where its files and those of its models lie."""
    from mlflow.entities import ViewType

    if experiment.lifecycle_stage != "active":
        client.restore_experiment(experiment.experiment_id)
    runs = list(_pages(client.search_runs, [experiment.experiment_id], "", ViewType.ALL, size=1000))
    places = {run.info.run_id: [run.info.artifact_uri] for run in runs}
    for model in _pages(client.search_logged_models, [experiment.experiment_id]):
        places.get(model.source_run_id, []).append(model.artifact_location)
    return runs, places


def erase_experiment(client: Any, experiment: Any) -> None:
    """Remove an active experiment of a database for good, with its runs, its models and their files."""
    from mlflow.entities import ViewType

    for model in list(_pages(client.search_logged_models, [experiment.experiment_id])):
        client.delete_logged_model(model.model_id)
    run = client.search_runs([experiment.experiment_id], run_view_type=ViewType.ALL, max_results=1)
    client.delete_experiment(experiment.experiment_id)
    options = ["--backend-store-uri", client.tracking_uri, "--tracking-uri", client.tracking_uri]
    # Without --run-ids, it would also empty the bin of every other experiment.
    options += ["--experiment-ids", experiment.experiment_id, *(["--run-ids", run[0].info.run_id] if run else [])]
    # It sets the tracking URI of its whole process, which may be a user's.
    done = subprocess.run([sys.executable, "-m", "mlflow", "gc", *options], capture_output=True, text=True, check=False)
    if done.returncode:
        raise StudyError(f"MLflow could not remove the runs: {done.stderr.strip().splitlines()[-1]}")
