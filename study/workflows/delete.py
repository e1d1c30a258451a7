"""Removing a study, with its MLflow runs."""

import shutil
from pathlib import Path
from typing import Any

from pipelines.errors import InputError, StudyError
from study.options import DEFAULT_WORKSPACE
from study.records.definition import StudyRecord
from study.terminal import say
from study.tracking.checks import check_tracking_uri
from study.tracking.client import open_client, without_secrets
from study.tracking.experiments import ID_TAG, delete_runs, erase_experiment, runs_of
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


def delete(
    name: str, *, tracking_uri: str | None = None, local_only: bool = False, workspace: Path | str = DEFAULT_WORKSPACE
) -> dict[str, Any]:
    """Remove a study's folder and its MLflow runs, without asking. Its feature stores stay."""
    home = Workspace(workspace)
    folder = home.existing_study(name)
    with folder.locked():
        try:
            record = folder.record()
        except InputError:  # a damaged study can be deleted too
            record = None
        if record and not local_only and (uri := tracking_uri or record.tracking_uri):
            try:
                _delete_on_server(home, folder.name, record, uri)
            except InputError as error:
                raise InputError(f"{error} To leave the runs there, add --local-only.") from None
        if home.mlflow_database.exists():
            client = open_client(home, None)
            if experiment := client.get_experiment_by_name(folder.name):
                erase_experiment(client, experiment)
        folder.record_file.unlink()
    # A folder that is a link to another disk is emptied there too.
    shutil.rmtree(folder.path.resolve())
    folder.path.unlink(missing_ok=True)
    if record and record.storage:
        say(f"Its fold results stay under {record.storage}/studies, since a copy of this workspace may read them.")
    return {"name": folder.name, "folder": str(folder.path)}
