"""Which trial runs next, and what a worker's report means for it."""

import contextlib
import json
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from pipelines.errors import StudyError
from study.search.journal import Configuration, FoldReport
from study.search.trial_queue import EARLY_FAILURES, TrialQueue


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
        self._waiting: list[_Started] = []  # asked of a queue, and not running
        self.too_large: list[_Started] = []
        self._retrying = False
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
        # Trials that are set aside teach the sampler nothing, so not many may gather.
        if self._retrying or len(self.too_large) >= max(self.most_started(), EARLY_FAILURES):
            return []
        late = self.deadline is not None and time.monotonic() > self.deadline
        # Even when time is up, a search still runs its reference.
        return [queue for queue in self.queues if queue.remaining and (queue.first_is_pending or not late)]

    @property
    def exhausted(self) -> bool:
        return self.fatal is not None or not (self._waiting or self._unfinished())

    @property
    def finished(self) -> bool:
        """Exhausted, with no trial running that could yet be given back."""
        return self.fatal is not None or (not self._running and self.exhausted)

    def _can_start(self, trial: _Started) -> bool:
        """Not while the same configuration is running: afterwards, its folds are found already trained."""
        return not any(trial.repeats(other) for other in self._running.values())

    def start(self, trial_id: str) -> dict[str, Any] | None:
        """The next trial to run, or None if none can start now."""
        if len(self._running) >= self.most_started():
            return None
        while not (ready := next(filter(self._can_start, self._waiting), None)):
            if not (unfinished := self._unfinished()):
                return None
            # Outer folds advance together, so that a timeout leaves them equal budgets.
            queue = max(unfinished, key=lambda queue: queue.remaining)
            self._waiting.append(_Started(queue, *queue.ask(self._time_pressure())))
        self._waiting.remove(ready)
        self._running[trial_id] = ready
        return {
            "search": ready.queue.name,
            "configuration": json.dumps(asdict(ready.configuration)),
            "folds": ready.queue.fold_order(ready.number),
        }

    def running_as(self, trial_id: str) -> tuple[str, int] | None:
        """The search and number of the trial that runs under this id."""
        trial = self._running.get(trial_id)
        return None if trial is None else (trial.queue.name, trial.number)

    def give_back(self, trial_id: str) -> None:
        """Let a running trial start again before any other. It keeps its finished folds."""
        self._waiting.insert(0, self._running.pop(trial_id))

    def set_aside(self, trial_id: str) -> None:
        """Keep a running trial for `retrying`."""
        self.too_large.append(self._running.pop(trial_id))

    @contextlib.contextmanager
    def retrying(self) -> Iterator[None]:
        """Within the block, the trials that were set aside are handed out, and no new ones."""
        self._waiting, self.too_large, self._retrying = self._waiting + self.too_large, [], True
        try:
            yield
        finally:
            self._retrying = False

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
