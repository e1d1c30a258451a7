"""A Ray cluster's nodes, and how many trials they hold."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from study.machines.ray_internals import node_table

ANSWER_SECONDS = 10


@dataclass(frozen=True)
class Node:
    """One machine of a Ray cluster."""

    id: str
    name: str
    resources: Mapping[str, float]
    socket: str
    managed: bool  # started by KubeRay or Ray's cluster launcher, which may add more

    def __str__(self) -> str:
        return f"{self.name} has {self.resources.get('CPU', 0):g} CPU and {self.resources.get('GPU', 0):g} GPU"


def live_nodes(address: str | None = None) -> list[Node]:
    """The live nodes of the cluster at `address`, or of the joined one. It gives up when the head does not answer."""
    return [
        Node(
            node.node_id.hex(),
            f"{node.node_manager_hostname} ({node.node_manager_address})",
            dict(node.resources_total),
            node.raylet_socket_name,
            bool(node.node_type_name),
        )
        for node in node_table(ANSWER_SECONDS, address)
        if node.state == node.ALIVE
    ]


def _whole_times(available: float, needed: float) -> int:
    return math.floor(available / needed + 1e-9)


def trials_that_fit(nodes: Iterable[Node], cpus: float, gpus: float) -> int:
    """How many trials of this size the nodes can run at a time."""
    total = 0
    for node in nodes:
        limits = [_whole_times(node.resources.get("CPU", 0), cpus)]
        devices = node.resources.get("GPU", 0)
        if gpus:
            # A fraction cannot be pieced together from what is left of two devices.
            limits.append(int(devices) * _whole_times(1, gpus) if gpus < 1 else _whole_times(devices, gpus))
        total += min(limits)
    return total
