"""Starting Ray on this machine alone: nothing listens beyond loopback, and nothing calls out."""

import contextlib
import logging
import os
import secrets
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

import psutil

from pipelines.errors import InputError, StudyError
from pipelines.garbage_collection import no_collection
from study.machines import ray_internals
from study.machines.temporary import temporary_folder

# Ray's sockets lie some 70 characters below its folder, and a socket's path is limited to 107. Windows has none.
LONGEST_TEMPORARY_PATH = 20
OBJECT_STORE_BYTES = 500_000_000
PRELOAD = "study.execution.preload"
PRIVATE = {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # on Linux too, this is what binds Ray to loopback
    "RAY_AUTH_MODE": "token",  # other users of this machine can reach loopback
    "RAY_enable_metrics_collection": "0",  # with no dashboard, nothing reads these
    "RAY_kill_idle_workers_interval_ms": "0",  # or Ray may kill loaded workers just as Tune reserves their cores
    "RAY_task_events_report_interval_ms": "0",
    "RAY_enable_pipe_based_agent_to_parent_health_check": "1",  # agents end when their standard input does
}
# They would give the job a runtime environment, and this Ray has no agent to build one.
IGNORED = ("RAY_RUNTIME_ENV_HOOK", "RAY_JOB_CONFIG_JSON_ENV_VAR")


def usable_cores() -> int:
    """The cores that this process may use, within its affinity and its container's quota."""
    from dask.system import cpu_count

    return int(cpu_count())


def gpus_on_offer() -> int | None:
    """None leaves the count to Ray, which would include Apple's GPU, though trials use only CUDA."""
    return 0 if sys.platform == "darwin" else None


def _temporary_root() -> str:
    usual = tempfile.gettempdir()
    return usual if len(usual) <= LONGEST_TEMPORARY_PATH or sys.platform == "win32" else "/tmp"


def _end(processes: set[psutil.Process]) -> None:
    for process in processes:
        with contextlib.suppress(psutil.Error):
            process.kill()
    psutil.wait_procs(processes, timeout=3)


def _worker_variables() -> dict[str, str]:
    """A worker preloads before Ray has told it the driver's import path, and must not find another copy of the code."""
    return {
        "RAY_preload_python_modules": PRELOAD,
        "PYTHONPATH": os.pathsep.join(str(Path(folder).absolute()) for folder in sys.path),
    }


def _start(folder: Path, workers: int) -> None:
    """Only under the guards of `local_ray`."""
    try:
        ray_internals.init_in(
            folder,
            workers,
            address="local",
            num_cpus=usable_cores(),
            num_gpus=gpus_on_offer(),
            resources={"TPU": 0},  # detecting one asks a metadata address
            include_dashboard=False,
            object_store_memory=OBJECT_STORE_BYTES,
            log_to_driver=False,
            logging_level=logging.CRITICAL,
        )
    except Exception as error:
        raise StudyError(
            f"Ray could not start; the machine may be overloaded. Run the command again. {error}"
        ) from error


@contextlib.contextmanager
def local_ray(workers: int = 0) -> Iterator[None]:
    """Run a private Ray on this machine, and afterwards leave no process or file of it behind.

    `workers` start at once, and more when they are needed.
    """
    # The token stays afterwards, because Ray reads it once a process.
    os.environ["RAY_AUTH_TOKEN"] = os.environ.get("RAY_AUTH_TOKEN") or secrets.token_hex(32)
    with mock.patch.dict(os.environ, PRIVATE):
        for name in IGNORED:
            os.environ.pop(name, None)
        import ray

        if ray.is_initialized():
            raise InputError('This program has already started Ray. Pass Cluster(address="auto") to use it.')
        ray_internals.check_private_names()
        earlier = set(psutil.Process().children(recursive=True))
        with temporary_folder("ray", _temporary_root()) as folder, ray_internals.loopback_without_servers():
            try:
                with mock.patch.dict(os.environ, _worker_variables() if workers else {}):
                    _start(folder, workers)
                with ray_internals.actors_on_running_workers():
                    yield
            finally:
                started = set()
                for process in set(psutil.Process().children(recursive=True)) - earlier:
                    with contextlib.suppress(psutil.Error):
                        if "ray" in " ".join(process.cmdline()):
                            started.add(process)
                # If another thread frees one of Ray's references during its shutdown, Ray ends the process.
                with no_collection():
                    ray.shutdown()
                _end(started)
