"""Which trial runs next, and what a worker's report means for it."""

import json
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from pipelines.errors import StudyError
from study.search.journal import Configuration, FoldReport
from study.search.trial_queue import TrialQueue


@dataclass(frozen=True)
class _Started:
    queue: TrialQueue
    number: int
    configuration: Configuration

    def repeats(self, other: "_Started") -> bool:
        return other.queue is self.queue and other.configuration == self.configuration


class Dispatcher:
    """Hands out the trials of several queues to whatever runs them, and passes their reports back."""

    def __init__(self, queues: Sequence[TrialQueue], most_started: Callable[[], int], deadline: float | None) -> None:
        self.queues, self.most_started, self.deadline = queues, most_started, deadline
        self.fatal: StudyError | None = None
        self._running: dict[str, _Started] = {}
        self._repeats: list[_Started] = []
        self._began, self._trials_at_first = time.monotonic(), self._remaining()

    def _remaining(self) -> int:
        return sum(queue.remaining for queue in self.queues)

    def _time_pressure(self) -> float:
        """The share of the trials that the time would not allow, at the pace so far."""
        if self.deadline is None:
            return 0
        time_used = (time.monotonic() - self._began) / max(self.deadline - self._began, 1e-9)
        trials_used = 1 - self._remaining() / self._trials_at_first
        return max(1 - trials_used / time_used, 0) if time_used else 0

    def _unfinished(self) -> list[TrialQueue]:
        late = self.deadline is not None and time.monotonic() > self.deadline
        # Even when time is up, a search still runs its reference.
        return [queue for queue in self.queues if queue.remaining and (queue.first_is_pending or not late)]

    @property
    def exhausted(self) -> bool:
        return self.fatal is not None or not (self._repeats or self._unfinished())

    def _can_start(self, trial: _Started) -> bool:
        """Not while the same configuration is running: afterwards, its folds are found already trained."""
        return not any(trial.repeats(other) for other in self._running.values())

    def start(self, trial_id: str) -> dict[str, Any] | None:
        """The next trial to run, or None if none can start now."""
        if len(self._running) >= self.most_started():
            return None
        while not (ready := next(filter(self._can_start, self._repeats), None)):
            if not (unfinished := self._unfinished()):
                return None
            # Outer folds advance together, so that a timeout leaves them equal budgets.
            queue = max(unfinished, key=lambda queue: queue.remaining)
            self._repeats.append(_Started(queue, *queue.ask(self._time_pressure())))
        self._repeats.remove(ready)
        self._running[trial_id] = ready
        return {
            "search": ready.queue.name,
            "configuration": json.dumps(asdict(ready.configuration)),
            "folds": ready.queue.fold_order(ready.number),
        }

    def receive(self, trial_id: str, outcome: dict[str, Any]) -> bool:
        """Take a worker's report, and say whether the trial goes on."""
        trial = self._running.get(trial_id)
        if trial is None or self.fatal:
            return False
        try:
            if "fatal" in outcome:
                raise StudyError(outcome["fatal"])
            if "error" in outcome:
                trial.queue.fail(trial.number, outcome["error"])
            elif trial.queue.report(trial.number, FoldReport(**outcome["report"])):
                return True
        except StudyError as error:
            self.fatal = error
        del self._running[trial_id]
        return False
