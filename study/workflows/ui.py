"""MLflow's dashboard for a workspace, on loopback."""

import contextlib
import os
import socket
import subprocess
import sys
from pathlib import Path

import psutil

from pipelines.errors import InputError, StudyError
from study.network import silence_libraries
from study.options import DEFAULT_WORKSPACE
from study.terminal import say
from study.tracking.client import workspace_uri
from study.workspace import Workspace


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
    quiet = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", "MLFLOW_LOGGING_LEVEL": "ERROR"}
    say(f"The dashboard is starting at http://127.0.0.1:{port}. Ctrl-C stops it.")
    server = subprocess.Popen(command, env=os.environ | quiet, cwd=home.path, stdout=sys.stderr)
    try:
        code = server.wait()
    except KeyboardInterrupt:
        with contextlib.suppress(psutil.Error):
            for process in (*psutil.Process(server.pid).children(recursive=True), server):
                process.kill()
        server.wait()
        return
    if code:
        raise StudyError(f"MLflow's server ended with code {code}.")
