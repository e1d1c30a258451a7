"""Refusing a --tracking-uri that would not take a study's runs, with the cause and the cure."""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import urlsplit

from pipelines.errors import InputError
from study.machines.temporary import temporary_folder
from study.tracking.client import (
    OTHER_SCHEMA,
    artifact_root,
    is_server,
    open_client,
    patient_uploads,
    with_installed_driver,
    without_secrets,
    without_sql,
)
from study.tracking.experiments import open_experiment
from study.workspace import Workspace

DATABASES = ("sqlite", "postgresql", "mysql", "mssql")
CONNECT_SECONDS = 10
# A pattern in the client's error, and what is then said. The first that matches counts.
REFUSALS = {
    "Invalid Host header": "MLflow at {uri} refuses the name {host}. Start it with --allowed-hosts '{host},{host}:*'.",
    "CERTIFICATE_VERIFY_FAILED": (
        "The certificate of {uri} is not trusted. Name the file of its authority in MLFLOW_TRACKING_SERVER_CERT_PATH, "
        "and use a host name that the certificate holds."
    ),
    "WRONG_VERSION_NUMBER|RECORD_LAYER_FAILURE|record layer failure": "{uri} does not speak TLS. Use http://.",
    "CERTIFICATE_REQUIRED": "{uri} wants a client certificate. Name its file in MLFLOW_TRACKING_CLIENT_CERT_PATH.",
    r"(code|status) 401\b|\b401 Client Error|UNAUTHENTICATED|Unauthorized": (
        "MLflow at {uri} wants a valid login. Set MLFLOW_TRACKING_USERNAME and MLFLOW_TRACKING_PASSWORD, or "
        "MLFLOW_TRACKING_TOKEN."
    ),
    r"(code|status) 403\b|\b403 Client Error|PERMISSION_DENIED": (
        "MLflow at {uri} does not let this user write {what}. Ask for the right, or give another --name."
    ),
    "not valid for CHARACTER SET": (
        "MLflow cannot use the database at {uri}. Create it anew, with CHARACTER SET utf8mb4."
    ),
    OTHER_SCHEMA: (
        "The database at {uri} belongs to another version of MLflow. Run `mlflow db upgrade` on it, or use its server."
    ),
}
NO_ANSWER = r"Connection(Reset)?Error|ConnectionPool|Connection aborted|timeout exception"
NOT_MLFLOW = r"(code|status) (40[45]|501)\b|not in a valid JSON format"


def _explained(uri: str, error: Exception, what: str) -> InputError:
    text = without_secrets(without_sql(f"{type(error).__name__}: {error}"))
    option = f"--tracking-uri {without_secrets(uri)}"
    for pattern, message in REFUSALS.items():
        if re.search(pattern, text):
            return InputError(message.format(uri=option, host=urlsplit(uri).hostname, what=what))
    if what == "files":
        return InputError(
            f"MLflow at {option} takes runs but not their files ({text[:200]}). Start it with --serve-artifacts and an "
            "--artifacts-destination that it can write to, then give a new --name."
        )
    if is_server(uri) and re.search(NO_ANSWER, text):
        reason = re.search(r"\[Errno -?\d+\] ([\w ]+)|timed out|Connection aborted", text)
        cause = f" ({reason[1] or reason[0]})" if reason else ""
        return InputError(f"MLflow does not answer at {option}{cause}. Start it, or correct the address.")
    if re.search(NOT_MLFLOW, text):
        return InputError(
            f"What answers at {option} is not MLflow. Give the server's address, without /#/ and the rest."
        )
    return InputError(f"{option} cannot be used ({text[:300]}). Check the address, and the server's own log.")


@contextlib.contextmanager
def _explaining(uri: str, what: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # each store and driver has errors of its own
        raise _explained(uri, error, what) from None


def _check_database(uri: str) -> None:
    """MLflow would try a database that refuses it again and again, for minutes."""
    import sqlalchemy

    option = f"--tracking-uri {without_secrets(uri)}"
    patience = {"connect_timeout": CONNECT_SECONDS} if re.match(r"mysql|postgresql(\+psycopg2?)?:", uri) else {}
    try:
        engine = sqlalchemy.create_engine(with_installed_driver(uri), connect_args=patience)
        engine.connect().close()
    except ImportError as error:
        raise InputError(
            f"{option} needs the database driver {error.name}. Install it, or pip install '.[cluster]' in this "
            "project's folder and leave the driver's name out of the address."
        ) from None
    except sqlalchemy.exc.DBAPIError as error:
        raise InputError(
            f"The database at {option} cannot be opened ({without_secrets(' '.join(str(error.orig).split()))[:300]}). "
            "Check the address, the user and the password."
        ) from None
    engine.dispose()


def check_tracking_uri(uri: str | None, workspace: Workspace) -> None:
    """Refuse an address that is malformed, or from which MLflow's own client cannot read."""
    if uri is None:
        return
    try:
        parts = urlsplit(uri)
        parts.port  # noqa: B018  (raises unless it is a number)
        usable = bool(parts.hostname) if is_server(uri) else parts.scheme.partition("+")[0] in DATABASES
    except ValueError:
        usable = False
    if not usable:
        raise InputError(f"--tracking-uri {without_secrets(uri)} is not a server or a database. Use http://HOST:PORT.")
    with _explaining(uri, "runs"):
        if parts.scheme == "sqlite":
            Path(uri.partition(":///")[2] or ".").parent.mkdir(parents=True, exist_ok=True)  # as MLflow would
        if not is_server(uri):
            _check_database(uri)
        open_client(workspace, uri).search_experiments(max_results=1)


def check_tracking_writes(uri: str | None, workspace: Workspace, experiment: str) -> None:
    """Write a run with a small file to the experiment, and delete it again."""
    if uri is None:
        return
    with _explaining(uri, f"to the experiment {experiment!r}"):
        client = open_client(workspace, uri, experiment)
        experiment_id = open_experiment(client, experiment, artifact_root(workspace, uri))
        run_id = client.create_run(experiment_id, tags={"kind": "check"}, run_name="check").info.run_id
    try:
        with _explaining(uri, "files"), patient_uploads(), temporary_folder("study-check-") as folder:
            (folder / "check.txt").write_text("seizure-study can write here.\n")
            client.log_artifact(run_id, str(folder / "check.txt"))
    finally:
        with contextlib.suppress(Exception):  # a user may have the right to write and not to delete
            client.set_terminated(run_id)
            client.delete_run(run_id)
