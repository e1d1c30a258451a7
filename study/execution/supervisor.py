"""Keeping the faults of machines from the trials that meet them."""

from collections.abc import Hashable
from typing import Any

from pipelines.errors import StudyError
from study.execution.dispatch import Dispatcher
from study.execution.failures import may_be_the_machines, spoils_process
from study.machines.retired import Device, Fault
from study.machines.runtime import Runtime

LOST_WORKER_RETRIES = 3


def _retires(runtime: Runtime, worker: Hashable, work: Hashable, outcome: dict[str, Any]) -> bool:
    """Whether the outcome is the fault of the worker's machine. If so, the worker is now retired."""
    if not may_be_the_machines(outcome):
        return False
    fault = Fault(outcome["error"], Device(**outcome["device"]), work, certain=outcome["gpu"] == "broken")
    return runtime.retired.retire(worker, fault, is_last=runtime.sound_slots() <= 1)


class Supervisor:
    """Passes workers' outcomes to the dispatcher, except those that say nothing of the configuration."""

    def __init__(self, runtime: Runtime, dispatcher: Dispatcher) -> None:
        self.runtime, self.dispatcher = runtime, dispatcher
        self._spoiled_workers = 0  # each ends itself under the next trial, which is not to blame

    def _stays_retired(self, trial_id: str, outcome: dict[str, Any]) -> bool:
        # Any other outcome is from another worker, to which Tune moved the trial when the retired one was lost.
        if "retired" not in outcome or self.dispatcher.finished:
            self.runtime.retired.faults.pop(trial_id, None)
        elif trial_id in self.runtime.retired.faults:
            try:
                self.runtime.check_sound_slots()
            except StudyError as error:
                self.dispatcher.fatal = error
        return trial_id in self.runtime.retired.faults

    def receive(self, trial_id: str, outcome: dict[str, Any]) -> bool:
        """Take a worker's outcome, and say whether it keeps its Tune trial."""
        runtime, dispatcher = self.runtime, self.dispatcher
        self._spoiled_workers += spoils_process(outcome)
        if (trial := dispatcher.running_as(trial_id)) is None:
            return self._stays_retired(trial_id, outcome)
        if _retires(runtime, trial_id, trial, outcome):
            dispatcher.give_back(trial_id)
            return True
        if outcome.get("gpu") == "full" and 0 < runtime.gpus < 1:
            dispatcher.set_aside(trial_id)
            return False
        if "report" in outcome and "device" in outcome:
            runtime.note_fit(Device(**outcome["device"]), outcome["why_on_cpu"])
        return dispatcher.receive(trial_id, outcome)

    def lose(self, trial_id: str) -> None:
        """Tune has given up on a trial whose workers kept dying."""
        self.runtime.retired.faults.pop(trial_id, None)
        if self._spoiled_workers and self.dispatcher.running_as(trial_id):
            self._spoiled_workers = max(self._spoiled_workers - LOST_WORKER_RETRIES - 1, 0)
            self.dispatcher.give_back(trial_id)
        else:
            reason = f"Its worker died {LOST_WORKER_RETRIES + 1} times, perhaps for lack of memory."
            self.dispatcher.receive(trial_id, {"error": reason})
