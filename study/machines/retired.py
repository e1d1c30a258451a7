"""Workers whose GPU has failed. Each goes on holding its slot, so that Ray puts no other work there."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from study.machines.capacity import Node
from study.terminal import warn


@dataclass(frozen=True)
class Device:
    """The GPUs that a worker was given, and their node."""

    node_id: str
    node: str
    gpus: str


@dataclass(frozen=True)
class Fault:
    """A GPU error, where it happened, and the trial that met it."""

    reason: str
    device: Device
    work: Hashable
    certain: bool  # whether only a machine can cause it


class RetiredWorkers:
    """Decides whether an error is a machine's or a configuration's, and keeps the workers that are at fault."""

    def __init__(self) -> None:
        self.faults: dict[Hashable, Fault] = {}  # by worker
        self.proven: set[Device] = set()  # those that have finished a fit
        self._blamed: set[Hashable] = set()  # work, whose other folds may still be running elsewhere
        self._named: set[str] = set()

    def on(self, nodes: Sequence[Node]) -> list[Fault]:
        live = {node.id for node in nodes}
        return [fault for fault in self.faults.values() if fault.device.node_id in live]

    def retire(self, worker: Hashable, fault: Fault, is_last: bool) -> bool:
        """Retire the worker, unless its work is to blame. Then those that the same work brought down are released.

        Work is to blame for an error that either could cause once it has met one on two devices, or on a device
        that has fitted other work when no worker is left to try.
        """
        same = {name: each for name, each in self.faults.items() if each.work == fault.work and not each.certain}
        elsewhere = any(each.device != fault.device for each in same.values())
        if not fault.certain and (fault.work in self._blamed or elsewhere or (is_last and fault.device in self.proven)):
            self._blamed.add(fault.work)
            for name in same:
                del self.faults[name]
            return False
        self.faults[worker] = fault
        if fault.device.node_id not in self._named:
            self._named.add(fault.device.node_id)
            warn(f"A worker on {fault.device.node} is retired, and its work goes to the others. {fault.reason}")
        return True
