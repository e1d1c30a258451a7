"""A Ray cluster's nodes, and how many trials they hold."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

ANSWER_SECONDS = 10


@dataclass(frozen=True)
class Node:
    id: str
    name: str
    resources: Mapping[str, float]
    socket: str
    managed: bool  # started by KubeRay or Ray's cluster launcher, which may add more

    def __str__(self) -> str:
        return f"{self.name} has {self.resources.get('CPU', 0):g} CPU and {self.resources.get('GPU', 0):g} GPU"


def live_nodes(gcs_client: Any = None) -> list[Node]:
    """Unlike `ray.nodes()`, this gives up when the head does not answer."""
    import ray

    found = (gcs_client or ray._private.worker.global_worker.gcs_client).get_all_node_info(timeout=ANSWER_SECONDS)
    return [
        Node(
            node.node_id.hex(),
            f"{node.node_manager_hostname} ({node.node_manager_address})",
            dict(node.resources_total),
            node.raylet_socket_name,
            bool(node.node_type_name),
        )
        for node in found.values()
        if node.state == node.ALIVE
    ]


def _whole_times(available: float, needed: float) -> int:
    return math.floor(available / needed + 1e-9)


def trials_that_fit(nodes: Iterable[Node], cpus: float, gpus: float) -> int:
    total = 0
    for node in nodes:
        limits = [_whole_times(node.resources.get("CPU", 0), cpus)]
        devices = node.resources.get("GPU", 0)
        if gpus:
            # A fraction cannot be pieced together from what is left of two devices.
            limits.append(int(devices) * _whole_times(1, gpus) if gpus < 1 else _whole_times(devices, gpus))
        total += min(limits)
    return total
