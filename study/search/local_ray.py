"""Starting Ray on this machine alone: nothing listens beyond loopback, and nothing calls out."""

import contextlib
import logging
import os
import secrets
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import psutil

from pipelines.errors import InputError, StudyError
from study.collection import no_collection

# Ray's sockets lie some 70 characters below its folder, and a socket's path is limited to 107.
LONGEST_TEMPORARY_PATH = 20
OBJECT_STORE_BYTES = 500_000_000
EAGER_SECONDS = 3
# The API server asks cloud metadata addresses where it runs, whatever the settings. The monitors serve an autoscaler
# and a log viewer that are not there, and each takes a second of start-up.
UNSTARTED = ("start_api_server", "start_monitor", "start_log_monitor")


def usable_cores() -> int:
    """Within the process's affinity and its container's quota."""
    from dask.system import cpu_count

    return int(cpu_count())


def _end(processes: set[psutil.Process]) -> None:
    for process in processes:
        with contextlib.suppress(psutil.Error):
            process.kill()
    psutil.wait_procs(processes, timeout=3)


def _node_when_up(get_node: Callable[[str, str], Any], gcs_address: str, node_id: str) -> Any:
    """Ray would stand idle until its node is up, and look only once a second."""
    import ray.tune

    client, deadline = ray._raylet.GcsClient(address=gcs_address), time.monotonic() + EAGER_SECONDS
    while time.monotonic() < deadline and not client.get_all_node_info():
        time.sleep(0.02)
    return get_node(gcs_address, node_id)


def _start(folder: Path) -> None:
    """Only under the guards of `local_ray`."""
    import ray
    from ray._private import services

    try:
        with mock.patch.object(services, "get_node", partial(_node_when_up, services.get_node)):
            ray.init(
                address="local",
                num_cpus=usable_cores(),
                resources={"TPU": 0},  # detecting one asks a metadata address
                include_dashboard=False,
                object_store_memory=OBJECT_STORE_BYTES,
                log_to_driver=False,
                logging_level=logging.CRITICAL,
                _temp_dir=str(folder),
            )
    except Exception as error:
        raise StudyError(
            f"Ray could not start; the machine may be overloaded. Run the command again. {error}"
        ) from error


@contextlib.contextmanager
def local_ray() -> Iterator[None]:
    private = {
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # on Linux too, this is what binds Ray to loopback
        "RAY_AUTH_MODE": "token",  # other users of this machine can reach loopback
        "RAY_AUTH_TOKEN": os.environ.get("RAY_AUTH_TOKEN") or secrets.token_hex(32),
        "RAY_enable_metrics_collection": "0",  # with no dashboard, nothing reads these
        "RAY_task_events_report_interval_ms": "0",
    }
    os.environ.setdefault("RAY_AUTH_TOKEN", private["RAY_AUTH_TOKEN"])  # Ray reads it once a process
    with mock.patch.dict(os.environ, private):
        import ray
        from ray._private import node, ray_constants, utils

        if ray.is_initialized():
            raise InputError('This program has already started Ray. Pass Cluster(address="auto") to use it.')
        if not (all(hasattr(node.Node, name) for name in UNSTARTED) and hasattr(ray_constants, "ENABLE_RAY_CLUSTER")):
            raise StudyError(f"Ray {ray.__version__} cannot be kept off the network. Install the tested version.")
        parent = tempfile.gettempdir() if len(tempfile.gettempdir()) <= LONGEST_TEMPORARY_PATH else "/tmp"
        folder = Path(tempfile.mkdtemp(prefix="ray", dir=parent))
        earlier = set(psutil.Process().children(recursive=True))
        nothing: dict[str, Any] = dict.fromkeys(UNSTARTED, lambda *arguments, **options: None)
        with (
            mock.patch.multiple(node.Node, **nothing),
            mock.patch.object(ray_constants, "ENABLE_RAY_CLUSTER", False),
            # Ray's agent then starts as in a plain installation, without the servers that a dashboard would need.
            mock.patch.object(utils, "get_dashboard_dependency_error", ImportError),
        ):
            try:
                _start(folder)
                yield
            finally:
                started = set()
                for process in set(psutil.Process().children(recursive=True)) - earlier:
                    with contextlib.suppress(psutil.Error):
                        if "ray" in " ".join(process.cmdline()):
                            started.add(process)
                with no_collection():
                    ray.shutdown()
                _end(started)
                shutil.rmtree(folder, ignore_errors=True)
