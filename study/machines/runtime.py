"""Where a study's work runs. Ray starts only when something needs it."""

import contextlib
import math
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from types import TracebackType
from typing import TYPE_CHECKING

from pipelines.datasets.findings import listed
from pipelines.errors import InputError, StudyError
from pipelines.store.compute import Compute
from pipelines.store.location import Location
from study.machines.capacity import Node, even_gpu_share, live_nodes, trials_that_fit, trials_that_gpus_hold
from study.machines.dask_clusters import compute_on_ray, compute_on_scheduler
from study.machines.inspection import make_inspection, marked_storage
from study.machines.joined_ray import joined_ray
from study.machines.local_ray import local_ray, usable_cores
from study.machines.network import silence_libraries
from study.machines.retired import Device, RetiredWorkers
from study.machines.scoring_device import scoring_device
from study.machines.temporary import temporary_folder
from study.options import Cluster
from study.terminal import say, warn

if TYPE_CHECKING:
    from study.machines.watch import ClusterWatch

AUTOSCALER_SECONDS = 900
REPLACEMENT_SECONDS = 120  # for a lost node to come back where nothing adds nodes by itself
QUIET_TUNE = {
    "TUNE_DISABLE_AUTO_CALLBACK_LOGGERS": "1",
    "TUNE_DISABLE_SIGINT_HANDLER": "1",
    "TUNE_GLOBAL_CHECKPOINT_S": "1000000",  # its snapshots are never read: the journal is the record
    "RAY_AIR_NEW_OUTPUT": "0",
    "RAY_CHDIR_TO_TRIAL_DIR": "0",
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",
}


class Runtime:
    """The Ray and Dask that a study runs on: this machine, or the cluster that the options name.

    Entering it checks the storage and every machine, so that a mistake costs no work.
    """

    def __init__(self, options: Cluster, storage: Location | None, uses_gpu: bool) -> None:
        self.options, self.storage, self.uses_gpu = options, storage, uses_gpu
        self.cpus, self.gpus = options.cpus_per_trial, 0.0
        self._stack = contextlib.ExitStack()
        self._started = False
        self._nodes: list[Node] = []
        self._watch: ClusterWatch | None = None
        self._own_scheduler: Compute | None = None
        self.retired = RetiredWorkers()
        self._all_retired_at: float | None = None
        self._reasons_for_cpu: set[str] = set()

    def __enter__(self) -> "Runtime":
        with contextlib.ExitStack() as on_error:
            on_error.push(self)
            if self.storage is not None:
                self._connect(self.storage)
            if self.uses_gpu and self.options.gpus_per_trial:
                self.start()
            on_error.pop_all()
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, traceback: TracebackType | None) -> None:
        watch, self._watch = self._watch, None
        with watch.leaving(error) if watch else contextlib.nullcontext():
            self._stack.close()
        ray = sys.modules.get("ray")
        if ray and isinstance(error, ray.exceptions.RayError) and not isinstance(error, ray.exceptions.RayTaskError):
            raise StudyError(
                f"Ray could not finish a task ({type(error).__name__}), perhaps for lack of memory or a lost node. "
                "Run the same command again to go on."
            ) from error

    @property
    def on_cluster(self) -> bool:
        return self.options.address is not None

    def _connect(self, storage: Location) -> None:
        silence_libraries()
        inspection = make_inspection(storage, self._stack.enter_context(marked_storage(storage)))
        if self.options.dask_scheduler is not None:
            self._own_scheduler = self._stack.enter_context(
                compute_on_scheduler(self.options.dask_scheduler, inspection, self.options.wait_for_nodes or 0)
            )
        if self.options.address is None:
            return
        self._enter_ray(joined_ray(self.options.address))
        from study.machines.watch import ClusterWatch

        self.tune_storage = storage / "tune"
        self._watch = ClusterWatch(inspection)
        self._wait_for_room(self._watch)
        self._watch.start(self._has_room, self._patience(self._watch.nodes, REPLACEMENT_SECONDS))
        self._started = True

    def _enter_ray(self, session: contextlib.AbstractContextManager[None]) -> None:
        silence_libraries()
        os.environ.update(QUIET_TUNE)
        on_terminate = signal.getsignal(signal.SIGTERM)
        # Ray prints its notices of lost workers on standard output, which belongs to the result.
        self._stack.enter_context(contextlib.redirect_stdout(sys.stderr))
        self._stack.enter_context(session)
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, on_terminate)  # Ray replaces it

    def start(self, fits: int = 0) -> None:
        """Start a local Ray, unless one is running or a cluster was joined. Workers for `fits` begin to load."""
        if self._started:
            return
        slots = int(usable_cores() / self.cpus)
        if self.uses_gpu and self.options.gpus_per_trial != 0:
            slots = min(slots, sum(trials_that_gpus_hold()) or slots)
        self._enter_ray(local_ray(min(fits, self.options.parallel_trials or slots)))
        self.tune_storage = Location(str(self._stack.enter_context(temporary_folder("study-tune-"))))
        self._nodes = live_nodes()
        self._choose_local_gpus()
        self._started = True

    def change_method(self, uses_gpu: bool) -> None:
        """Go on with another method on this machine."""
        if uses_gpu != self.uses_gpu:
            self.uses_gpu, self.gpus = uses_gpu, 0.0
            if self._started:
                self._choose_local_gpus()
            elif uses_gpu and self.options.gpus_per_trial:
                self.start()

    def _choose_local_gpus(self) -> None:
        self._choose_gpus(self._nodes)
        if self.gpus and self.options.gpus_per_trial is None:
            from study.machines.gpus import why_no_cuda

            if reason := why_no_cuda():  # shares of a GPU that is of no use would only leave cores idle
                self.gpus = 0.0
                warn(f"This machine has a GPU, but trials train on the CPU. {reason}")
        if not self._has_room(self._nodes):
            raise InputError(f"--gpus-per-trial is {self.gpus:g}, but this machine has no GPU of that size. Use 0.")

    def _choose_gpus(self, nodes: Sequence[Node]) -> None:
        if self.uses_gpu and self.options.gpus_per_trial is None:
            held = self._watch.trials_that_gpus_hold() if self._watch else trials_that_gpus_hold()
            self.gpus = even_gpu_share(nodes, self.cpus, self.options.parallel_trials, held)
        elif self.uses_gpu:
            self.gpus = self.options.gpus_per_trial or 0.0

    def _has_room(self, nodes: Sequence[Node]) -> bool:
        return trials_that_fit(nodes, self.cpus, self.gpus) > 0

    def _patience(self, nodes: Sequence[Node], otherwise: float) -> float:
        if self.options.wait_for_nodes is not None:
            return self.options.wait_for_nodes
        return AUTOSCALER_SECONDS if any(node.managed for node in nodes) else otherwise

    def _wait_for_room(self, watch: "ClusterWatch") -> None:
        import ray

        patience, started = self._patience(watch.nodes, 0), time.monotonic()
        demand = None
        while True:
            inspected = watch.inspect_nodes(1)
            self._choose_gpus(watch.nodes)
            if inspected and self._has_room(watch.nodes):
                break
            if inspected:
                needs = f"{self.cpus:g} CPU and {self.gpus:g} GPU"
                if time.monotonic() - started >= patience:
                    raise InputError(
                        f"No node can run a trial of {needs}: {'; '.join(map(str, watch.nodes[:8]))}. Lower "
                        "--cpus-per-trial or --gpus-per-trial, or give --wait-for-nodes SECONDS if more are coming."
                    )
                if demand is None:
                    say(f"Waiting up to {patience:g} s for a node with {needs}")
                    # A waiting task is what makes an autoscaler add a node.
                    demand = ray.remote(num_cpus=self.cpus, num_gpus=self.gpus)(lambda: None).remote()
            time.sleep(0.5)
        say(f"Cluster: {len(watch.nodes)} nodes, {self.slots()} trials at a time with {self.gpus:g} GPU each")

    @property
    def nodes(self) -> Sequence[Node]:
        return self._watch.nodes if self._watch else self._nodes

    def sound_slots(self) -> int:
        """How many trials the nodes can hold beside their retired workers."""
        return trials_that_fit(self.nodes, self.cpus, self.gpus) - len(self.retired.on(self.nodes))

    def slots(self) -> int:
        """Trials at a time. On a cluster it follows the nodes as they come and go."""
        return self.options.parallel_trials or max(self.sound_slots(), 1)

    def check_sound_slots(self) -> None:
        """Stop the study once every worker is retired and no other is to be expected."""
        faults = self.retired.on(self.nodes)
        if not faults or self.sound_slots() > 0:
            self._all_retired_at = None
            return
        self._all_retired_at = self._all_retired_at or time.monotonic()
        if time.monotonic() - self._all_retired_at >= (self._patience(self.nodes, 0) if self.on_cluster else 0):
            nodes = sorted({fault.device.node for fault in faults})
            raise StudyError(
                f"The GPU of every worker has failed, on {listed(nodes)}. {faults[0].reason} This has used up no "
                "trial. Look with `study doctor`, then run the same command again, or add --gpus-per-trial 0."
            )

    def note_fit(self, device: Device, why_on_cpu: str | None) -> None:
        """A worker has finished a fit, on the CPU if there is a reason why its GPU could not be used."""
        self.retired.proven.add(device)
        if why_on_cpu and why_on_cpu not in self._reasons_for_cpu:
            self._reasons_for_cpu.add(why_on_cpu)
            warn(
                f"Trials on {device.node} reserve a GPU but train on the CPU. {why_on_cpu} Or give --gpus-per-trial 0."
            )

    @contextlib.contextmanager
    def whole_gpus(self) -> Iterator[None]:
        """Within the block, each trial reserves a GPU of its own."""
        share, self.gpus = self.gpus, 1.0
        try:
            yield
        finally:
            self.gpus = share

    def compute(self, scoring: bool = False) -> Compute:
        """Where Dask's tasks run. A cluster scores on all its cores, and one machine on its GPU too."""
        if self._own_scheduler is not None:
            return self._own_scheduler
        if self._watch is None:
            on_gpu = scoring and self.uses_gpu and self.options.gpus_per_trial != 0
            return Compute(usable_cores(), device=scoring_device() if on_gpu else "cpu")
        return compute_on_ray(math.floor(sum(node.resources.get("CPU", 0) for node in self._watch.nodes)))


class SharedRuntime:
    """Keeps the runtime from one study to the next. A cluster is joined anew, to check its room for each method."""

    def __init__(self, options: Cluster, storage: Location | None) -> None:
        self._options, self._storage = options, storage
        self._kept: Runtime | None = None
        self._stack = contextlib.ExitStack()

    def close(self) -> None:
        self._stack.close()

    @contextlib.contextmanager
    def for_study(self, uses_gpu: bool, is_last: bool) -> Iterator[Runtime]:
        """The runtime ends with the block after an error, and after the last study."""
        with contextlib.ExitStack() as own:
            runtime, self._kept = self._kept, None
            if runtime is None:
                runtime = own.enter_context(Runtime(self._options, self._storage, uses_gpu))
            else:
                own.push(self._stack.pop_all())
                runtime.change_method(uses_gpu)
            yield runtime
            if not (is_last or runtime.on_cluster):
                self._kept = runtime
                self._stack.push(own.pop_all())
