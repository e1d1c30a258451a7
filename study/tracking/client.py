"""Opening MLflow without its telemetry, its long stalls, or a database that a crash left half made."""

import contextlib
import importlib.util
import logging
import os
import re
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock
from urllib.parse import quote

from filelock import FileLock

from study.machines.network import silence_libraries
from study.tracking.relocation import relocate
from study.workspace import Workspace

# A call that fails is repeated by the tracker, which first checks what has arrived.
IMPATIENT = {"MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0", "MLFLOW_HTTP_REQUEST_TIMEOUT": "10"}
UPLOAD_SECONDS = 600
PASSWORD_PARAMETER = re.compile(r"(?<=[?&])passw(or)?d=[^&\s]*", re.IGNORECASE)
# The driver that SQLAlchemy takes when an address names none, and another that will do.
DATABASE_DRIVERS = {"postgresql": ("psycopg", "psycopg2"), "mysql": ("MySQLdb", "pymysql")}


def without_secrets(text: str) -> str:
    return PASSWORD_PARAMETER.sub("", re.sub(r"(?<=://)[^/\s]*@", "", text))


def workspace_uri(workspace: Workspace) -> str:
    return f"sqlite:///{quote(str(workspace.mlflow_database))}"


def as_stored(uri: str) -> str:
    """The address without its password, and good from any folder. A database's user name stays."""
    if is_server(uri):
        return without_secrets(uri)
    if uri.startswith("sqlite:///"):
        return f"sqlite:///{Path(uri.removeprefix('sqlite:///')).absolute()}"
    return PASSWORD_PARAMETER.sub("", re.sub(r"(?<=://)([^:/@]*):.*@", r"\1@", uri))


def is_server(uri: str | None) -> bool:
    return uri is not None and uri.lower().startswith(("http:", "https:"))


def artifact_root(workspace: Workspace, uri: str | None) -> str | None:
    """Where a new experiment keeps its files. A server chooses for itself."""
    return None if is_server(uri) else workspace.mlflow_artifacts.as_uri()


def with_installed_driver(uri: str) -> str:
    scheme, _, rest = uri.partition(":")
    usual, other = DATABASE_DRIVERS.get(scheme, (None, None))
    if usual and other and not importlib.util.find_spec(usual) and importlib.util.find_spec(other):
        return f"{scheme}+{other}:{rest}"
    return uri


@contextlib.contextmanager
def patient_uploads() -> Iterator[None]:
    """A server answers an upload only once it has passed the file on to its own storage."""
    name = "MLFLOW_HTTP_REQUEST_TIMEOUT"
    with mock.patch.dict(os.environ, {name: str(max(int(os.environ.get(name, 0)), UPLOAD_SECONDS))}):
        yield


def _create_database(workspace: Workspace) -> None:
    """MLflow cannot open a database whose creation was interrupted, so it is made aside and then moved."""
    with FileLock(workspace.path / ".mlflow.lock"):
        if not workspace.mlflow_database.exists():
            draft = workspace.path / ".mlflow-draft"
            shutil.rmtree(draft, ignore_errors=True)
            draft.mkdir()
            from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

            store = SqlAlchemyStore(f"sqlite:///{quote(str(draft / 'mlflow.db'))}", workspace.mlflow_artifacts.as_uri())
            store.engine.dispose()
            (draft / "mlflow.db").rename(workspace.mlflow_database)
            shutil.rmtree(draft)


def follow_workspace(workspace: Workspace) -> None:
    """If the workspace has moved, make its own database say so."""
    if workspace.mlflow_database.exists() and os.access(workspace.mlflow_database, os.W_OK):
        relocate(workspace, workspace_uri(workspace))


def load_mlflow() -> None:
    """Import MLflow, with its telemetry and its chatter off."""
    silence_libraries()
    for name, value in IMPATIENT.items():
        os.environ.setdefault(name, value)
    os.environ["MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT"] = "true"
    os.environ["MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR"] = "false"
    os.environ["MLFLOW_LOGGING_LEVEL"] = "ERROR"
    importlib.import_module("mlflow")
    for library in ("mlflow", "alembic"):
        logging.getLogger(library).setLevel(logging.ERROR)


def open_client(workspace: Workspace, uri: str | None, experiment: str | None = None) -> Any:
    """A client whose artifacts, those of `experiment` at least, lie where the workspace is now."""
    # MLflow's store would otherwise make ./mlruns in whichever folder the user is in.
    os.environ.setdefault("_MLFLOW_SERVER_ARTIFACT_ROOT", workspace.mlflow_artifacts.as_uri())
    load_mlflow()
    from mlflow import MlflowClient

    if uri is None:
        _create_database(workspace)
    follow_workspace(workspace)
    client = MlflowClient(with_installed_driver(uri) if uri else workspace_uri(workspace))
    if uri and experiment and not is_server(uri):
        relocate(workspace, with_installed_driver(uri), experiment)
    return client
