"""Opening MLflow without its telemetry, its long stalls, or a database that a crash left half made."""

import contextlib
import importlib.util
import logging
import os
import re
import shlex
import shutil
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock
from urllib.parse import quote

from filelock import FileLock

from pipelines.errors import InputError, StudyError
from study.machines.network import silence_libraries
from study.workspace import Workspace

# MLflow stores where each artifact lies as an absolute path, which is wrong once a workspace is moved or copied.
# table -> its columns that hold a place, and how its rows belong to an experiment
PLACES = {
    "experiments": (("artifact_location",), "experiment_id = :experiment"),
    "runs": (("artifact_uri",), "experiment_id = :experiment"),
    "logged_models": (("artifact_location",), "experiment_id = :experiment"),
    "model_versions": (
        ("source", "storage_location"),
        "run_id IN (SELECT run_uuid FROM runs WHERE experiment_id = :experiment)",
    ),
}
# A call that fails is repeated by the tracker, which first checks what has arrived.
IMPATIENT = {"MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0", "MLFLOW_HTTP_REQUEST_TIMEOUT": "10"}
UPLOAD_SECONDS = 600
PASSWORD_PARAMETER = re.compile(r"(?<=[?&])passw(or)?d=[^&\s]*", re.IGNORECASE)
# The driver that SQLAlchemy takes when an address names none, and another that will do.
DATABASE_DRIVERS = {"postgresql": ("psycopg", "psycopg2"), "mysql": ("MySQLdb", "pymysql")}
# Patterns in errors. They arrive as text, since a server may have passed them on.
OTHER_SCHEMA = "out-of-date database schema|Can't locate revision"
DAMAGED = "file is not a database|database disk image is malformed|no such (table|column)"
FULL = "database or disk is full|No space left on device|Disk quota exceeded"
START_AFRESH = "move the file away: `study ui NAME` then writes that study's runs to a new one."


def relocate(workspace: Workspace, database: str, experiment: str | None = None) -> None:
    """Point the database at this workspace's artifacts. A database that others share is changed for one experiment."""
    import sqlalchemy
    from sqlalchemy import text

    root = workspace.mlflow_artifacts.as_uri()
    old_root = re.compile(rf"file://.*/{re.escape(workspace.mlflow_artifacts.name)}(?=/|$)")
    engine = sqlalchemy.create_engine(database, connect_args={"timeout": 20} if database.startswith("sqlite") else {})
    try:
        with engine.begin() as connection:
            query = "SELECT experiment_id, name, artifact_location FROM experiments"
            for experiment_id, name, place in connection.execute(text(query)).all():
                old = old_root.match(place or "")
                if old is None or old[0] == root or experiment not in (None, name):
                    continue
                for table, (columns, belongs) in PLACES.items():
                    for column in columns:
                        change = f"UPDATE {table} SET {column} = REPLACE({column}, :old, :new) WHERE {belongs}"
                        connection.execute(text(change), {"old": old[0], "new": root, "experiment": experiment_id})
    finally:
        engine.dispose()


def without_secrets(text: str) -> str:
    return PASSWORD_PARAMETER.sub("", re.sub(r"(?<=://)[^/\s]*@", "", text))


def without_sql(text: str) -> str:
    """An error on one line. Of a database's error, only the cause is kept."""
    cause = re.search(r"\((?:sqlite3|psycopg2?|pymysql|MySQLdb|pyodbc)\.[\w.]+\) (.+)", text)
    return " ".join(re.split(r"\[SQL: |\(Background on this error", cause[1] if cause else text)[0].split())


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


@contextlib.contextmanager
def explaining_database(workspace: Workspace) -> Iterator[None]:
    """Name the workspace's database and the cure in its errors. Waiting does not mend an `InputError`."""
    file = workspace.mlflow_database
    try:
        yield
    except (InputError, StudyError, OSError):
        raise
    except Exception as error:  # SQLite, SQLAlchemy, Alembic and MLflow each have their own
        cause = without_sql(str(error))
        if re.search(OTHER_SCHEMA, cause):
            raise InputError(
                f"{file} belongs to another version of MLflow. If that is older, run `mlflow db upgrade "
                f"{shlex.quote(workspace_uri(workspace))}`; if it is newer, install it here. Or {START_AFRESH}"
            ) from None
        if re.search(DAMAGED, cause):
            raise InputError(f"{file} is damaged or not MLflow's ({cause}). Restore it, or {START_AFRESH}") from None
        if "readonly database" in cause:
            raise InputError(f"{file} is read-only. Check its permissions, or work in a copy of your own.") from None
        if re.search(f"{FULL}|database is locked|disk I/O error|unable to open database", cause):
            raise StudyError(f"{file} cannot be used just now: {cause}.") from None
        raise


def _check_database(file: Path) -> None:
    """MLflow would try for minutes to open a file that is no database, and would add its tables to any that is one."""
    if file.is_dir() or not os.access(file, os.R_OK):
        raise InputError(f"{file} is not a file that you can read. Check its permissions, or {START_AFRESH}")
    with contextlib.closing(sqlite3.connect(file, timeout=20)) as database:
        if database.execute("SELECT name FROM sqlite_master").fetchall():
            database.execute("SELECT version_num, artifact_location FROM alembic_version, experiments").fetchall()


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
        with explaining_database(workspace):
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
    logging.getLogger("mlflow.store.db.utils").setLevel(logging.CRITICAL)  # it prints the errors that it raises


def open_client(workspace: Workspace, uri: str | None, experiment: str | None = None) -> Any:
    """A client whose artifacts, those of `experiment` at least, lie where the workspace is now."""
    # MLflow's store would otherwise make ./mlruns in whichever folder the user is in.
    os.environ.setdefault("_MLFLOW_SERVER_ARTIFACT_ROOT", workspace.mlflow_artifacts.as_uri())
    load_mlflow()
    from mlflow import MlflowClient

    if uri is None:
        with explaining_database(workspace):
            _create_database(workspace)
            _check_database(workspace.mlflow_database)
            client = MlflowClient(workspace_uri(workspace))
        follow_workspace(workspace)
        return client
    with contextlib.suppress(InputError, StudyError):  # these runs go elsewhere
        follow_workspace(workspace)
    client = MlflowClient(with_installed_driver(uri))
    if experiment and not is_server(uri):
        relocate(workspace, with_installed_driver(uri), experiment)
    return client
