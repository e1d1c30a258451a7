"""Every use of Ray's private names. Each has no public equivalent, and is checked before Ray starts or is joined."""

import contextlib
import functools
import importlib
import operator
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from unittest import mock

from pipelines.errors import StudyError

# module -> name -> why it is needed
PRIVATE_NAMES = {
    "ray._private.node": {
        "Node.start_api_server": "its process asks cloud metadata addresses where it runs, whatever the settings",
        "Node.start_monitor": "it takes a second to start, for an autoscaler that one machine does not have",
        "Node.start_log_monitor": "it takes a second to start, for a log viewer that is not there",
        "Node.get_session_dir_path": "the one folder on each node that goes when the cluster does",
    },
    "ray._private.ray_constants": {
        "ENABLE_RAY_CLUSTER": "it binds Ray to loopback, and its variable is read only when Ray is imported",
        "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "it uploads the working folder, and its variable is read only on import too",
    },
    "ray._private.services": {
        "get_node": "it looks for the new node only once a second",
        "start_ray_process": "it is given the raylet's flags, which start a dashboard agent and a worker for each core",
        "get_ray_address_from_environment": "it resolves `auto`, so that the head can be checked before joining",
    },
    "ray._private.utils": {"get_dashboard_dependency_error": "it imports the dashboard's libraries, to no purpose"},
    "ray._private.worker": {
        "global_worker": "its client lists nodes with a timeout, where `ray.nodes()` waits for a dead head",
        "_global_node": "the node that this worker runs on",
    },
    "ray.tune.execution.class_cache": {
        "_ActorClassCache.get": "it gives actors variables of their own, so that no running worker can become one"
    },
    "ray._raylet": {"GcsClient": "it reaches a head without joining, which retries for minutes or aborts the process"},
}
NODE_POLL_SECONDS, NODE_PATIENCE_SECONDS = 0.02, 3


def check_private_names(of_tune: bool = False) -> None:
    """Refuse a Ray that lacks one of them: without the first, it could not be kept off the network.

    Tune's are checked apart, because Tune is slow to import.
    """
    import ray

    for module, names in PRIVATE_NAMES.items():
        for name in names if module.startswith("ray.tune") == of_tune else ():
            try:
                operator.attrgetter(name)(importlib.import_module(module))
            except (ImportError, AttributeError):
                raise StudyError(
                    f"Ray {ray.__version__} lacks {module}.{name}, so it cannot be run safely or kept off the "
                    "network. Install the tested version."
                ) from None


def disable_uv_upload() -> None:
    """Keep a Ray that is already imported from uploading the working folder under `uv run`."""
    if constants := sys.modules.get("ray._private.ray_constants"):
        constants.__dict__["RAY_ENABLE_UV_RUN_RUNTIME_ENV"] = False


def node_table(timeout_seconds: float, address: str | None = None) -> list[Any]:
    """What the head at `address`, or by default the joined one, knows of each node."""
    import ray

    client = ray._raylet.GcsClient(address=address) if address else ray._private.worker.global_worker.gcs_client
    return list(client.get_all_node_info(timeout=timeout_seconds).values())


def local_head_address() -> str:
    """The HOST:PORT that `auto` stands for. Raises ConnectionError if no node runs on this machine."""
    from ray._private import services

    return str(services.get_ray_address_from_environment("auto", None))


def session_folder() -> Path:
    """Ray's own folder on the node of this worker."""
    import ray

    return Path(ray._private.worker._global_node.get_session_dir_path())


@contextlib.contextmanager
def wrapped_api_server(around: Callable[[], contextlib.AbstractContextManager[Any]]) -> Iterator[None]:
    """Start Ray's API server, and nothing else, inside `around()`."""
    from ray._private.node import Node

    start = Node.start_api_server

    def start_wrapped(node: Any, *arguments: Any, **options: Any) -> Any:
        with around():
            return start(node, *arguments, **options)

    with mock.patch.object(Node, "start_api_server", start_wrapped):
        yield


@contextlib.contextmanager
def loopback_without_servers() -> Iterator[None]:
    """Make `ray.init` listen on loopback alone, and start no API server or monitors."""
    from ray._private import node, ray_constants, utils

    unstarted = ("start_api_server", "start_monitor", "start_log_monitor")
    nothing: dict[str, Any] = dict.fromkeys(unstarted, lambda *arguments, **options: None)
    with (
        mock.patch.multiple(node.Node, **nothing),
        mock.patch.object(ray_constants, "ENABLE_RAY_CLUSTER", False),
        mock.patch.object(utils, "get_dashboard_dependency_error", ImportError),
    ):
        yield


@contextlib.contextmanager
def actors_on_running_workers() -> Iterator[None]:
    """Let Tune's actors take the workers that are there. Those of a local Ray have the driver's variables already."""
    check_private_names(of_tune=True)
    import ray
    from ray.tune.execution.class_cache import _ActorClassCache

    remote = functools.cache(ray.remote)
    with mock.patch.object(_ActorClassCache, "get", lambda cache, trainable: remote(trainable)):
        yield


def _raylet_command(command: list[str], workers: int) -> list[str]:
    """The raylet insists on two agents that nothing here uses, so it gets two that only wait. A port of -1 is none."""
    idle_agent = subprocess.list2cmdline([sys.executable, "-I", "-S", "-c", "import sys; sys.stdin.read()"])
    flags = dict.fromkeys(("--metrics-agent-port", "--metrics_export_port", "--dashboard_agent_listen_port"), "-1")
    flags |= dict.fromkeys(("--dashboard_agent_command", "--runtime_env_agent_command"), idle_agent)
    flags |= {"--runtime_env_agent_port": "-1", "--num_prestart_python_workers": str(workers)}
    kept = [word for word in command if word.partition("=")[0] not in flags]
    return [*kept, *(f"{name}={value}" for name, value in flags.items())]


def init_in(folder: Path, workers: int, **options: Any) -> None:
    """Call `ray.init` with its files in `folder`. Tune is imported while the node comes up, when Ray would idle."""
    import ray
    from ray._private import services

    get_node, start_process = services.get_node, services.start_ray_process

    def start_adjusted(command: list[str], process_type: str, *arguments: Any, **keywords: Any) -> Any:
        adjusted = _raylet_command(command, workers) if process_type == "raylet" else command
        return start_process(adjusted, process_type, *arguments, **keywords)

    def node_when_up(gcs_address: str, node_id: str) -> Any:
        importlib.import_module("ray.tune")
        client, deadline = ray._raylet.GcsClient(address=gcs_address), time.monotonic() + NODE_PATIENCE_SECONDS
        while time.monotonic() < deadline and not client.get_all_node_info():
            time.sleep(NODE_POLL_SECONDS)
        return get_node(gcs_address, node_id)

    with mock.patch.multiple(services, get_node=node_when_up, start_ray_process=start_adjusted):
        ray.init(_temp_dir=str(folder), **options)
