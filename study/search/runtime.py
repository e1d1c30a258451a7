"""Where a study's work runs. Ray starts only when something needs it."""

import contextlib
import os
import signal
import tempfile
import threading
from types import TracebackType

from pipelines.errors import InputError
from pipelines.store.compute import Compute
from pipelines.store.location import Location
from study.network import silence_libraries
from study.options import Cluster
from study.search.local_ray import local_ray, usable_cores

DEFAULT_GPU_SHARE = 0.25
QUIET_TUNE = {
    "TUNE_DISABLE_AUTO_CALLBACK_LOGGERS": "1",
    "TUNE_DISABLE_SIGINT_HANDLER": "1",
    "TUNE_GLOBAL_CHECKPOINT_S": "1000000",  # its snapshots are never read: the journal is the record
    "RAY_AIR_NEW_OUTPUT": "0",
    "RAY_CHDIR_TO_TRIAL_DIR": "0",
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",
}


def check_cluster_options(options: Cluster) -> None:
    if not options.cpus_per_trial > 0:
        raise InputError(f"--cpus-per-trial is {options.cpus_per_trial:g}. Give a number above 0.")
    gpus = options.gpus_per_trial
    if gpus is not None and not (0 <= gpus <= 1 or (gpus > 1 and float(gpus).is_integer())):
        raise InputError(f"--gpus-per-trial is {gpus:g}. Give 0, a fraction of one, or a whole number.")
    if options.parallel_trials is not None and options.parallel_trials < 1:
        raise InputError(f"--parallel-trials is {options.parallel_trials}. Give 1 or more.")
    if options.address is None and options.cpus_per_trial > usable_cores():
        raise InputError(
            f"--cpus-per-trial is {options.cpus_per_trial:g}, but this machine has {usable_cores()} cores."
        )


class Runtime:
    def __init__(self, options: Cluster, storage: Location | None, uses_gpu: bool) -> None:
        self.options, self.storage, self.uses_gpu = options, storage, uses_gpu
        self.cpus, self.gpus = options.cpus_per_trial, 0.0
        self._stack = contextlib.ExitStack()
        self._started = False

    def __enter__(self) -> "Runtime":
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, traceback: TracebackType | None) -> None:
        self._stack.close()

    @property
    def on_cluster(self) -> bool:
        return self.options.address is not None

    def start(self) -> None:
        if self._started:
            return
        silence_libraries()
        os.environ.update(QUIET_TUNE)
        on_terminate = signal.getsignal(signal.SIGTERM)
        self._stack.enter_context(local_ray())
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, on_terminate)  # Ray replaces it
        import ray

        self.tune_storage = Location(self._stack.enter_context(tempfile.TemporaryDirectory(prefix="study-tune-")))
        if self.uses_gpu:
            available = DEFAULT_GPU_SHARE if ray.cluster_resources().get("GPU") else 0.0
            self.gpus = available if self.options.gpus_per_trial is None else self.options.gpus_per_trial
        self._fitting = self._trials_that_fit()
        if not self._fitting:
            raise InputError(f"--gpus-per-trial is {self.gpus:g}, but this machine has no GPU of that size. Use 0.")
        self._started = True

    def _trials_that_fit(self) -> int:
        import ray

        needs = {name: amount for name, amount in (("CPU", self.cpus), ("GPU", self.gpus)) if amount}
        return sum(
            int(min(node["Resources"].get(name, 0) / amount for name, amount in needs.items()) + 1e-9)
            for node in ray.nodes()
            if node["Alive"]
        )

    def slots(self) -> int:
        return self.options.parallel_trials or self._fitting

    def compute(self) -> Compute:
        return Compute(usable_cores())
