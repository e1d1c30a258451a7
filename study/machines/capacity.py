"""A Ray cluster's nodes, and how many trials they hold."""

import math
import subprocess
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from study.machines.ray_internals import node_table

ANSWER_SECONDS = 10
GPU_BYTES_A_TRIAL = 3 * 2**30  # for a CUDA context, the features that a worker keeps, and a built-in network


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


def trials_that_gpus_hold() -> list[int]:
    """By its memory, for each NVIDIA GPU of this machine. Asking the driver's tool makes no CUDA context."""
    command = ["nvidia-smi", "--query-gpu=memory.total", "--format=csv,noheader,nounits"]
    try:
        megabytes = subprocess.run(command, capture_output=True, text=True, timeout=ANSWER_SECONDS, check=True).stdout
    except (OSError, subprocess.SubprocessError):
        return []
    return [max(int(each) * 2**20 // GPU_BYTES_A_TRIAL, 1) for each in megabytes.split() if each.isdigit()]


def _evenly(trials: int, gpus: int) -> int:
    """How many go on each GPU. Ray fills one before it begins the next, so only the last may lack one."""
    return max(min((trials + 1) // gpus, trials), 1)


def even_gpu_share(nodes: Iterable[Node], cpus: float, parallel_trials: int | None, held: Sequence[int]) -> float:
    """The share that spreads the trials over all GPUs, or 0 without any. `held` is as `trials_that_gpus_hold`."""
    sizes = [(trials_that_fit([node], cpus, 0), int(node.resources.get("GPU", 0))) for node in nodes]
    if not (sizes := [size for size in sizes if all(size)]):
        return 0.0
    if parallel_trials:
        sizes.append((parallel_trials, sum(gpus for _, gpus in sizes)))
    return 10_000 // min([*(_evenly(*size) for size in sizes), *held]) / 10_000  # Ray counts in ten-thousandths
