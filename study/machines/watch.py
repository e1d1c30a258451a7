"""Watching a cluster: its nodes are inspected as they join, and a study that cannot go on is stopped."""

import _thread
import contextlib
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from pipelines.errors import InputError, StudyError
from study.machines import forced_exit
from study.machines.capacity import Node, live_nodes, trials_that_gpus_hold
from study.machines.inspection import Inspection

POLL_SECONDS = 2
INSPECTION_SECONDS = 180
HEAD_PATIENCE_SECONDS = 20  # Ray itself aborts a driver after 60
UNWINDING_SECONDS = 15
LOST_HEAD = "The Ray head was lost. Start the cluster again, then run the same command to go on."


class ClusterWatch:
    """A thread that polls the cluster's nodes, and interrupts the main thread when the study cannot go on."""

    def __init__(self, inspection: Inspection) -> None:
        self.nodes = live_nodes()
        self.problem: InputError | StudyError | None = None
        self._inspect = ray.remote(num_cpus=0, max_retries=0)(inspection)
        self._asked: dict[str, tuple[Any, float]] = {}
        self._passed: set[str] = set()
        self._stopping, self._looking = threading.Event(), threading.Lock()
        self._forced_exit: threading.Timer | None = None

    def inspect_nodes(self, seconds: float) -> bool:
        """Whether every node has passed, after waiting up to `seconds` for each. One that fails raises."""
        self.nodes = live_nodes()
        waiting = [node for node in self.nodes if node.id not in self._passed]
        for node in waiting:
            if node.id not in self._asked:
                there = NodeAffinitySchedulingStrategy(node.id, soft=False)
                self._asked[node.id] = (self._inspect.options(scheduling_strategy=there).remote(), time.monotonic())
        for node in waiting:
            answer, asked_at = self._asked[node.id]
            try:
                if problem := ray.get(answer, timeout=seconds):
                    raise InputError(f"The node {node.name} {problem}")
                self._passed.add(node.id)
            except ray.exceptions.RayError:
                # A node that has just died is soon no longer listed, and needs no answer.
                if time.monotonic() - asked_at > INSPECTION_SECONDS:
                    raise StudyError(
                        f"The node {node.name} runs no task. Restart it, and check its firewall."
                    ) from None
        return all(node.id in self._passed for node in waiting)

    def trials_that_gpus_hold(self) -> list[int]:
        """Of the nodes that have passed, and answer in time."""
        ask = ray.remote(num_cpus=0, max_retries=0)(trials_that_gpus_hold)
        answers = [
            ask.options(scheduling_strategy=NodeAffinitySchedulingStrategy(node.id, soft=False)).remote()
            for node in self.nodes
            if node.id in self._passed and node.resources.get("GPU")
        ]
        held = []
        for answer in answers:
            with contextlib.suppress(ray.exceptions.RayError):
                held += ray.get(answer, timeout=HEAD_PATIENCE_SECONDS)
        return held

    def start(self, has_room: Callable[[Sequence[Node]], bool], patience_seconds: float) -> None:
        can_interrupt = threading.current_thread() is threading.main_thread()

        def run() -> None:
            with self._looking:
                problem = self._next_problem(has_room, patience_seconds)
            if problem and not self._stopping.is_set():
                self._give_up(problem)
                if can_interrupt:
                    _thread.interrupt_main()

        threading.Thread(target=run, name="cluster watch", daemon=True).start()

    @contextlib.contextmanager
    def leaving(self, error: BaseException | None) -> Iterator[None]:
        """Wraps the disconnection. Afterwards it raises the cluster's problem, if that is what caused `error`."""
        self._stopping.set()
        if error is not None and self.problem is None:
            try:
                live_nodes()
            except Exception:
                self._give_up(StudyError(LOST_HEAD))
        try:
            with self._looking:
                yield
        finally:
            if self._forced_exit is not None:
                self._forced_exit.cancel()
        if error is not None and self.problem is not None:
            raise self.problem from None

    def _next_problem(
        self, has_room: Callable[[Sequence[Node]], bool], patience_seconds: float
    ) -> InputError | StudyError | None:
        answered_at = had_room_at = time.monotonic()
        while not self._stopping.wait(POLL_SECONDS):
            try:
                self.inspect_nodes(0)
            except (InputError, StudyError) as error:
                return error
            except Exception:
                if time.monotonic() - answered_at > HEAD_PATIENCE_SECONDS:
                    return StudyError(LOST_HEAD)
                continue
            answered_at = time.monotonic()
            if has_room(self.nodes):
                had_room_at = answered_at
            elif answered_at - had_room_at > patience_seconds:
                return StudyError(
                    f"For {patience_seconds:g} s the cluster has had no node that can run a trial. "
                    "Add one, then run the same command to go on."
                )
        return None

    def _give_up(self, problem: InputError | StudyError) -> None:
        # A call into Ray that waits for a dead head cannot be interrupted. The journal survives any exit.
        self.problem = problem
        self._forced_exit = threading.Timer(UNWINDING_SECONDS, forced_exit.leave, [problem])
        self._forced_exit.daemon = True
        self._forced_exit.start()
