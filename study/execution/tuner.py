"""Running queued trials through Ray Tune."""

import contextlib
import json
import os
import sys
import uuid
from collections.abc import Sequence
from typing import Any

from ray import tune
from ray.tune.schedulers import FIFOScheduler, TrialScheduler
from ray.tune.search import Searcher
from threadpoolctl import threadpool_limits

from pipelines.errors import StudyError
from study.execution.cross_validation import Objective
from study.execution.dispatch import Dispatcher
from study.execution.supervisor import LOST_WORKER_RETRIES, Supervisor
from study.execution.worker import FoldTrainable
from study.machines.runtime import Runtime
from study.search.trial_queue import TrialQueue
from study.terminal import say


class _Unsaved:
    """A part of Tune that saves nothing when Tune pickles it, because the journal is the record."""

    def __init__(self, supervisor: Supervisor) -> None:
        super().__init__()
        self.supervisor, self.dispatcher = supervisor, supervisor.dispatcher

    def __getstate__(self) -> dict[str, Any]:
        return {}

    def __deepcopy__(self, memo: dict[int, Any]) -> "_Unsaved":
        return self

    def save(self, checkpoint_path: str) -> None:
        with open(checkpoint_path, "wb"):  # noqa: PTH123
            pass


class OptunaSearcher(_Unsaved, Searcher):
    """Asks the dispatcher for trials. Ray's OptunaSearch calls a pruned trial complete, and cannot resume one."""

    def suggest(self, trial_id: str) -> dict[str, Any] | str | None:
        return Searcher.FINISHED if self.dispatcher.finished else self.dispatcher.start(trial_id)

    def on_trial_complete(self, trial_id: str, result: dict[str, Any] | None = None, error: bool = False) -> None:
        if error:
            self.supervisor.lose(trial_id)


class RacingScheduler(_Unsaved, FIFOScheduler):
    """Passes each fold's report to the supervisor, and stops the trials that have ended."""

    def __init__(self, supervisor: Supervisor, waiting: int) -> None:
        super().__init__(supervisor)
        self.waiting = waiting

    def choose_trial_to_run(self, tune_controller: Any) -> Any:
        """The trial that gets a freed actor. Tune would pick the oldest, and kill the actor that is starting for it.

        With trials shorter than an actor's start, that never ends. The newest trial has no actor yet, and nor have
        those before it that were waiting for a slot.
        """
        pending = [trial for trial in tune_controller.get_trials() if trial.status == "PENDING"]
        return next(iter(pending[-1 - self.waiting :]), None)

    def on_trial_result(self, tune_controller: Any, trial: Any, result: dict[str, Any]) -> str:
        goes_on = self.supervisor.receive(trial.trial_id, json.loads(result["outcome"]))
        return str(TrialScheduler.CONTINUE if goes_on else TrialScheduler.STOP)


class FatalStopper(_Unsaved, tune.Stopper):
    """Ends the run after an error that no trial could get past."""

    def __call__(self, trial_id: str, result: dict[str, Any]) -> bool:
        return False

    def stop_all(self) -> bool:
        return self.dispatcher.fatal is not None


def _run_tune(supervisor: Supervisor, objective: Objective, trainable: type, waiting: int) -> None:
    """Run what the dispatcher hands out, with the cores and the GPU share that the runtime gives a trial now."""
    runtime = supervisor.runtime
    os.environ["TUNE_MAX_PENDING_TRIALS_PG"] = str(runtime.slots() + 1)
    name = f"tune-{uuid.uuid4().hex[:8]}"
    filesystem, path = runtime.tune_storage.filesystem()
    tuner = tune.Tuner(
        tune.with_resources(
            tune.with_parameters(trainable, objective=objective), {"cpu": runtime.cpus, "gpu": runtime.gpus}
        ),
        tune_config=tune.TuneConfig(
            search_alg=OptunaSearcher(supervisor),
            scheduler=RacingScheduler(supervisor, waiting),
            num_samples=-1,
            reuse_actors=True,
            trial_dirname_creator=lambda trial: trial.trial_id,
        ),
        run_config=tune.RunConfig(
            name=name,
            storage_path=path,
            storage_filesystem=filesystem,
            stop=FatalStopper(supervisor),
            failure_config=tune.FailureConfig(max_failures=LOST_WORKER_RETRIES),
            checkpoint_config=tune.CheckpointConfig(checkpoint_at_end=False),
            verbose=0,
        ),
    )
    try:
        # The sampler's matrices are small, and idle BLAS threads would spin on the trials' cores.
        with contextlib.redirect_stdout(sys.stderr), threadpool_limits(1):
            tuner.fit()
    except tune.TuneError as error:
        # Tune wraps whatever the driver's own code raised, such as a full disk under the journal.
        raise (error.__cause__ or error.__context__ or error) from None
    except OSError as error:
        if error.errno is not None or not runtime.tune_storage.is_remote:
            raise
        raise StudyError(f"The storage failed ({error}). When it works again, run the same command to go on.") from None
    finally:
        runtime.retired.faults.clear()
        with contextlib.suppress(OSError, StudyError):
            (runtime.tune_storage / name).remove()


def run_trials(
    runtime: Runtime,
    objective: Objective,
    queues: Sequence[TrialQueue],
    deadline: float | None = None,
    trainable: type = FoldTrainable,
) -> None:
    """Run the queues' remaining trials. None starts after `deadline`, a time of the monotonic clock."""
    # One trial waits ahead of the slots, so that no actor stands idle while the sampler thinks. Under the user's own
    # limit there may be room for it to run, so then none does.
    waiting = 0 if runtime.options.parallel_trials else 1
    dispatcher = Dispatcher(queues, runtime.slots, deadline, waiting)
    supervisor = Supervisor(runtime, dispatcher)
    try:
        while not dispatcher.exhausted:
            _run_tune(supervisor, objective, trainable, waiting)
            if dispatcher.too_large and not dispatcher.fatal:
                say(
                    f"Trials that ran out of memory on a shared GPU now get a whole one ({len(dispatcher.too_large)}). "
                    "If many do, raise --gpus-per-trial."
                )
                with runtime.whole_gpus(), dispatcher.retrying():
                    _run_tune(supervisor, objective, trainable, waiting)
    finally:
        with contextlib.suppress(OSError, StudyError):
            for queue in queues:
                queue.put_back_unfinished()
    if dispatcher.fatal:
        raise dispatcher.fatal
