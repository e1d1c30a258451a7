"""Opening MLflow without its telemetry, its long stalls, or a database that a crash left half made."""

import http.client
import logging
import os
import re
import shutil
import urllib.error
import urllib.request
from typing import Any
from urllib.parse import quote

from filelock import FileLock

from pipelines.errors import InputError
from study.machines.network import silence_libraries
from study.workspace import Workspace

# A call that fails is repeated by the tracker, which first checks what has arrived.
IMPATIENT = {"MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0", "MLFLOW_HTTP_REQUEST_TIMEOUT": "10"}


def without_secrets(text: str) -> str:
    return re.sub(r"(?<=://)[^/\s]*@", "", text)


def workspace_uri(workspace: Workspace) -> str:
    return f"sqlite:///{quote(str(workspace.mlflow_database))}"


def check_tracking_uri(uri: str | None) -> None:
    """Refuse a --tracking-uri that is malformed or does not answer."""
    if uri is None:
        return
    scheme = uri.partition(":")[0].lower()
    if scheme not in ("http", "https", "sqlite", "postgresql", "postgresql+psycopg2", "mysql"):
        raise InputError(f"--tracking-uri {without_secrets(uri)} is not a server or a database. Use http://HOST:PORT.")
    if scheme.startswith("http"):
        try:
            urllib.request.urlopen(f"{without_secrets(uri).rstrip('/')}/health", timeout=10).close()
        except urllib.error.HTTPError as error:
            if error.code != 401:
                raise InputError(f"--tracking-uri {without_secrets(uri)} is not MLflow: it answers {error}.") from None
        except (OSError, ValueError, http.client.HTTPException) as error:
            raise InputError(
                f"MLflow does not answer at --tracking-uri {without_secrets(uri)} ({error}). "
                "Start it, or correct the address."
            ) from None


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


def open_client(workspace: Workspace, uri: str | None) -> Any:
    silence_libraries()
    for name, value in IMPATIENT.items():
        os.environ.setdefault(name, value)
    os.environ["MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT"] = "true"
    os.environ["MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR"] = "false"
    os.environ["MLFLOW_LOGGING_LEVEL"] = "ERROR"
    # MLflow's store would otherwise make ./mlruns in whichever folder the user is in.
    os.environ.setdefault("_MLFLOW_SERVER_ARTIFACT_ROOT", workspace.mlflow_artifacts.as_uri())
    from mlflow import MlflowClient

    for library in ("mlflow", "alembic"):
        logging.getLogger(library).setLevel(logging.ERROR)
    if uri is None:
        _create_database(workspace)
    return MlflowClient(uri or workspace_uri(workspace))
