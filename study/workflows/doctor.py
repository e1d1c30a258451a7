"""Trying everything that a study needs, on this machine or on each node of a cluster."""

import contextlib
import shutil
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pipelines.errors import InputError, StudyError
from pipelines.store.location import Location
from study import inputs
from study.machines import examination
from study.machines.capacity import Node, live_nodes
from study.machines.inspection import Inspection, make_inspection, marked_storage
from study.machines.joined_ray import joined_ray
from study.machines.local_ray import local_ray
from study.machines.network import silence_libraries
from study.options import DEFAULT_WORKSPACE, Cluster
from study.records.diagnosis import Check, Diagnosis, NodeDiagnosis
from study.terminal import say
from study.tracking.checks import check_tracking_uri, check_tracking_writes
from study.tracking.client import without_secrets
from study.workspace import Workspace

EXPERIMENT = "study doctor"
NODE_SECONDS = 300
# A task that reserves nothing runs on a busy node too. This lets it see the node's GPUs all the same.
SEES_EVERY_GPU = {"env_vars": {"RAY_EXPERIMENTAL_NOSET_CUDA_VISIBLE_DEVICES": "1"}}


def _tried(name: str, attempt: Callable[[], str]) -> Check:
    try:
        return Check(name=name, ok=True, detail=attempt())
    except (InputError, StudyError) as error:
        return Check(name=name, ok=False, detail=str(error))


def _workspace(home: Workspace) -> str:
    home.create()
    return f"writable, {shutil.disk_usage(home.path).free / 2**30:.0f} GiB free"


def _mlflow(uri: str | None, home: Workspace) -> str:
    if uri is None:
        return "SQLite in the workspace. Give --tracking-uri to try a server."
    check_tracking_uri(uri, home)
    check_tracking_writes(uri, home, EXPERIMENT)
    return f"{without_secrets(uri)} took a run and a file."


def _make_examination(storage: Inspection | None) -> Callable[[float, float], dict[str, Any]]:
    package = make_inspection(None, "")

    # A nested function travels as code, so it also runs where the package is absent or differs.
    def examine_node(cores: float, gpus: float) -> dict[str, Any]:
        if problem := package():
            return {"versions": {}, "checks": [{"name": "package", "ok": False, "detail": f"It {problem}"}]}
        from study.machines.examination import examine, versions

        checks = [check.to_dict() for check in examine(cores, gpus)]
        if storage is not None:
            problem = storage()
            checks.append({"name": "storage", "ok": not problem, "detail": f"It {problem or 'reads and writes it.'}"})
        return {"versions": versions(), "checks": checks}

    return examine_node


def _examine_nodes(nodes: list[Node], storage: Inspection | None, on_cluster: bool) -> list[NodeDiagnosis]:
    import ray
    from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

    task = ray.remote(num_cpus=0, max_retries=0, max_calls=1)(_make_examination(storage))
    asked = [
        task.options(
            scheduling_strategy=NodeAffinitySchedulingStrategy(node.id, soft=False),
            runtime_env=SEES_EVERY_GPU if on_cluster else None,
        ).remote(node.resources.get("CPU", 0), node.resources.get("GPU", 0))
        for node in nodes
    ]
    ray.wait(asked, num_returns=len(asked), timeout=NODE_SECONDS)
    found = []
    for node, answer in zip(nodes, asked, strict=True):
        try:
            found.append(NodeDiagnosis(name=node.name, **ray.get(answer, timeout=1)))
        except ray.exceptions.RayError as error:
            cause = getattr(error, "cause", None) or type(error).__name__
            detail = f"It did not finish the checks ({cause}). Restart the node, and check its firewall."
            found.append(
                NodeDiagnosis(name=node.name, versions={}, checks=[Check(name="ray", ok=False, detail=detail)])
            )
    return found


def diagnose(cluster: Cluster, home: Workspace) -> Diagnosis:
    """What `doctor` does, with a typed result."""
    storage, nodes = inputs.storage_location(cluster.storage), list[NodeDiagnosis]()
    inspection: Inspection | None = None
    silence_libraries()
    with contextlib.ExitStack() as stack:

        def try_storage(place: Location) -> str:
            nonlocal inspection
            inspection = make_inspection(place, stack.enter_context(marked_storage(place)))
            return f"{place} is writable."

        def try_ray() -> str:
            stack.enter_context(contextlib.redirect_stdout(sys.stderr))
            stack.enter_context(joined_ray(cluster.address) if cluster.address else local_ray())
            say("Fitting each main method for a few steps")
            nodes.extend(_examine_nodes(live_nodes(), inspection, cluster.address is not None))
            return f"joined, with {len(nodes)} nodes" if cluster.address else "starts on this machine"

        checks = [
            Check(name="package", ok=True, detail=", ".join(map(" ".join, examination.versions().items()))),
            _tried("workspace", lambda: _workspace(home)),
            _tried("mlflow", lambda: _mlflow(cluster.tracking_uri, home)),
            *([_tried("storage", lambda: try_storage(storage))] if storage else []),
            _tried("ray", try_ray),
        ]
    ok = all(check.ok for own in (checks, *(node.checks for node in nodes)) for check in own)
    return Diagnosis(ok=ok, checks=checks, nodes=nodes)


def doctor(*, cluster: Cluster = Cluster(), workspace: Path | str = DEFAULT_WORKSPACE) -> dict[str, Any]:
    """Try this machine or a cluster. Of `cluster`, the address, the storage and the tracking URI count."""
    inputs.check_types(cluster=cluster)
    return diagnose(cluster, Workspace(workspace)).to_dict()
