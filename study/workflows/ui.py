"""MLflow's dashboard for a workspace, on loopback."""

import contextlib
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import psutil

from pipelines.errors import InputError, StudyError
from study.machines.network import silence_libraries
from study.options import DEFAULT_WORKSPACE
from study.terminal import say
from study.tracking.client import workspace_uri
from study.workspace import Workspace


def _is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def ui(*, port: int = 5000, workspace: Path | str = DEFAULT_WORKSPACE) -> None:
    """Serve the dashboard until interrupted."""
    home = Workspace(workspace)
    if not home.mlflow_database.exists():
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
    log = home.path / "ui.log"
    say("Starting MLflow")
    with log.open("wb") as output:
        server = subprocess.Popen(command, env=os.environ | unneeded, cwd=home.path, stdout=output, stderr=output)
    try:
        while server.poll() is None and not _is_listening(port):
            time.sleep(0.2)
        if server.poll() is None:
            say(f"The dashboard is at http://127.0.0.1:{port}/#/experiments?workflowType=machine_learning")
            say("Ctrl-C stops it.")
        if code := server.wait():
            raise StudyError(f"MLflow's server ended with code {code}. Its messages are in {log}.")
    except KeyboardInterrupt:
        with contextlib.suppress(psutil.Error):
            for child in psutil.Process(server.pid).children(recursive=True):
                with contextlib.suppress(psutil.Error):  # Ctrl-C may have reached it first
                    child.kill()
        server.kill()
        server.wait()
