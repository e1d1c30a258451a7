"""MLflow's dashboard for a workspace, on loopback."""

import contextlib
import os
import socket
import subprocess
import sys
import tempfile
import time
from collections import deque
from pathlib import Path
from typing import IO, Any

import psutil

from pipelines.errors import InputError, StudyError
from study.launch.publishing import mark_if_killed, parent_run, publish
from study.machines.network import silence_libraries
from study.options import DEFAULT_WORKSPACE
from study.terminal import say, warn
from study.tracking import dashboard
from study.tracking.client import explaining_database, open_client, workspace_uri
from study.tracking.experiments import EVALUATION, open_experiment
from study.workspace import StudyFolder, Workspace

QUOTED_LINES = 10
LOOK_SECONDS = 5  # for studies that were killed


def _is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def _link(client: Any, home: Workspace, folder: StudyFolder | None) -> str:
    """To the study's trials. One from an earlier release, or tracked elsewhere, is first written here."""
    if folder is None:
        return dashboard.experiments_link()
    experiment, record = client.get_experiment_by_name(folder.name), folder.record()
    is_current = experiment and experiment.lifecycle_stage == "active" and dashboard.is_current(experiment.tags)
    if (not is_current or record.tracking_uri) and not folder.is_running():
        publish(home, folder)
    elif record.tracking_uri:
        warn(f"This study is running, and sends its runs to {record.tracking_uri}.")
    experiment_id = open_experiment(client, folder.name, home.mlflow_artifacts.as_uri())
    if dashboard.VIEW_TAG not in client.get_experiment(experiment_id).tags:  # it has only just begun
        client.set_experiment_tag(experiment_id, dashboard.VIEW_TAG, parent_run(folder, record).view)
    return dashboard.view_link(experiment_id, dashboard.TRIALS)


def _evaluation_links(client: Any, home: Workspace, folder: StudyFolder | None) -> dict[str, str]:
    """By model: the study's, and those that belong to no study."""
    others, links = {each.name for each in home.studies() if each != folder}, {}
    for experiment in client.search_experiments():
        query = [experiment.experiment_id], f"tags.kind = '{EVALUATION}'"
        if (
            experiment.name not in others
            and dashboard.EVALUATIONS_TAG in experiment.tags
            and client.search_runs(*query, max_results=1)
        ):
            links[experiment.name] = dashboard.view_link(experiment.experiment_id, dashboard.EVALUATIONS)
    return links


def _mark_killed_studies(client: Any, home: Workspace) -> None:
    for folder in home.studies():
        # A damaged study, or a database that is busy or read-only, is no reason to stop showing the rest.
        with contextlib.suppress(InputError, StudyError), explaining_database(home):
            mark_if_killed(client, folder)


def _latest(home: Workspace) -> StudyFolder | None:
    for folder in sorted(home.studies(), key=lambda folder: -folder.record_file.stat().st_mtime):
        with contextlib.suppress(InputError):  # a damaged study is in nobody's way
            folder.record()
            return folder
    return None


def _last_lines(log: IO[bytes]) -> str:
    log.seek(0)
    return b"".join(deque(log, QUOTED_LINES)).decode(errors="replace").strip()


def ui(name: str | None = None, *, port: int = 5000, workspace: Path | str = DEFAULT_WORKSPACE) -> None:
    """Serve the dashboard until interrupted. Its link opens on the named study, or on the one that was run last."""
    home = Workspace(workspace)
    folder = _latest(home) if name is None else home.existing_study(name)
    if folder is None and not home.mlflow_database.exists():
        raise InputError(f"{home.path} has no MLflow runs yet. Launch a study first, or check --workspace.")
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except (OSError, OverflowError) as error:
        raise InputError(f"--port {port} cannot be used ({error}). Choose another, such as 5001.") from None
    silence_libraries()
    command = [sys.executable, "-m", "mlflow", "server", "--host", "127.0.0.1", "--port", str(port), "--workers", "1"]
    command += ["--backend-store-uri", workspace_uri(home), "--no-serve-artifacts"]
    command += ["--default-artifact-root", home.mlflow_artifacts.as_uri(), "--uvicorn-opts", "--log-level warning"]
    unneeded = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", "MLFLOW_ENABLE_AI_GATEWAY": "false"}
    say("Starting MLflow")
    with explaining_database(home):
        client = open_client(home, None)
        link, evaluations = _link(client, home, folder), _evaluation_links(client, home, folder)
    _mark_killed_studies(client, home)
    with tempfile.TemporaryFile() as log:
        server = subprocess.Popen(command, env=os.environ | unneeded, cwd=home.path, stdout=log, stderr=log)
        try:
            while server.poll() is None and not _is_listening(port):
                time.sleep(0.2)
            if server.poll() is None:
                say(f"The dashboard{f' of {folder.name}' if folder else ''} is at")
                say(f"http://127.0.0.1:{port}/{link}")
                for model, own in evaluations.items():
                    say(f"The evaluations of {model} are at")
                    say(f"http://127.0.0.1:{port}/{own}")
                say('In the page, "Override saved view" keeps the columns after Back or a reload. Ctrl-C stops it.')
            while server.poll() is None:
                with contextlib.suppress(subprocess.TimeoutExpired):
                    server.wait(LOOK_SECONDS)
                _mark_killed_studies(client, home)
            if code := server.returncode:
                raise StudyError(f"MLflow's server ended with code {code}. Its last messages:\n{_last_lines(log)}")
        except KeyboardInterrupt:
            with contextlib.suppress(psutil.Error):
                for child in psutil.Process(server.pid).children(recursive=True):
                    with contextlib.suppress(psutil.Error):  # Ctrl-C may have reached it first
                        child.kill()
            server.kill()
            server.wait()
