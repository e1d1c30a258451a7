"""Removing a study, with its MLflow runs."""

import contextlib
from pathlib import Path
from typing import Any

from pipelines.datasets.findings import listed
from pipelines.errors import InputError, StudyError
from study.launch.features import claim_stores
from study.options import DEFAULT_WORKSPACE
from study.records.definition import StudyRecord
from study.terminal import say, warn
from study.tracking.checks import check_tracking_uri
from study.tracking.client import explaining_database, open_client, without_secrets
from study.tracking.experiments import ID_TAG, contents_of, delete_runs, erase_experiment, local_artifacts, runs_of
from study.workspace import Workspace


def _delete_on_server(home: Workspace, name: str, record: StudyRecord, uri: str) -> None:
    """Others may use the same experiment, so only this study's runs go, and only to the server's bin."""
    check_tracking_uri(uri, home)
    client = open_client(home, uri)
    try:
        experiment = client.get_experiment_by_name(name)
        if experiment is not None and experiment.lifecycle_stage == "active":
            runs = runs_of(client, experiment.experiment_id, f"tags.`{ID_TAG}` LIKE '{record.id}-%'")
            delete_runs(client, experiment.experiment_id, runs)
    except Exception as error:  # each store has errors of its own
        raise StudyError(
            f"The study is kept, because its runs could not be deleted: {without_secrets(str(error))}"
        ) from None


def _delete_in_workspace(home: Workspace, name: str) -> list[Path]:
    """Erase the experiment, unless it holds a user's own runs or files. The study's runs then only go to the bin."""
    client, kept = open_client(home, None), list[Path]()
    if (experiment := client.get_experiment_by_name(name)) is None:
        return kept
    runs, places = contents_of(client, experiment)
    ours = [run for run in runs if ID_TAG in run.data.tags or run.data.tags.get("kind") == "check"]
    for folder in filter(None, (local_artifacts(place) for run in ours for place in places[run.info.run_id])):
        kept += folder.remove() if folder.path.is_relative_to(home.mlflow_artifacts) else [folder.path]
    if kept or len(ours) < len(runs):
        delete_runs(client, experiment.experiment_id, [run for run in ours if run.info.lifecycle_stage == "active"])
    else:
        erase_experiment(client, experiment)
    return kept


def delete(
    name: str, *, tracking_uri: str | None = None, local_only: bool = False, workspace: Path | str = DEFAULT_WORKSPACE
) -> dict[str, Any]:
    """Remove a study's files and its MLflow runs, without asking. Its feature stores stay.

    So do the files that it did not write or that were changed since, which are listed as `kept`. Of a study that is a
    link, only the link goes.
    """
    home = Workspace(workspace)
    folder, kept = home.existing_study(name), []
    home.create()
    is_link = folder.path.is_symlink()
    with contextlib.nullcontext() if is_link else folder.locked():
        try:
            record = folder.record()
        except InputError:  # a damaged study can be deleted too
            record = None
        if record and not (local_only or is_link) and (uri := tracking_uri or record.tracking_uri):
            try:
                _delete_on_server(home, folder.name, record, uri)
            except InputError as error:
                raise InputError(f"{error} To leave the runs there, add --local-only.") from None
        if home.mlflow_database.exists():
            with explaining_database(home):
                kept += _delete_in_workspace(home, folder.name)
        if record and not record.storage:
            claim_stores(home, home.stores, record.stores)
        home.deleted.mkdir(exist_ok=True)
        (home.deleted / folder.name).touch()
        if is_link:
            say(f"{folder.path} was a link. The study that it led to stays in {folder.path.resolve()}.")
        (folder.path if is_link else folder.record_file).unlink()
    kept += [] if is_link else folder.files.remove()
    if kept:
        warn(f"Kept, because the study did not write them or they were changed since: {listed(map(str, kept), 20)}.")
    if record and record.storage:
        say(f"Its fold results stay under {record.storage}/studies, since a copy of this workspace may read them.")
    return {"name": folder.name, "folder": str(folder.path), "kept": list(map(str, kept))}
