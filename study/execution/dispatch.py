"""What a free slot does next, and what a worker's report means."""

import contextlib
import json
import time
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from pipelines.errors import StudyError
from study.search.journal import Configuration, FoldReport
from study.search.trial_queue import EARLY_FAILURES, TrialQueue


@dataclass(eq=False)
class StartedTrial:
    """A trial whose slot reports its folds in order. Other slots may train the later ones ahead of it."""

    queue: TrialQueue
    number: int
    configuration: Configuration
    folds: list[int]
    trained: set[int] = field(default_factory=set)
    elsewhere: set[int] = field(default_factory=set)  # being trained by other slots
    may_share: bool = True

    @property
    def _untrained(self) -> list[int]:
        return [fold for fold in self.folds if fold not in self.trained]

    @property
    def is_blocked(self) -> bool:
        """Whether the next fold that it needs is being trained elsewhere."""
        return not self.elsewhere.isdisjoint(self._untrained[:1])

    @property
    def spare_folds(self) -> list[int]:
        """Those that another slot may take. Most trials are pruned at their first fold, so that is awaited."""
        if not self.may_share or (self.folds[0] not in self.trained and self.queue.may_prune(self.number)):
            return []
        return [fold for fold in self._untrained[1:] if fold not in self.elsewhere]


@dataclass(frozen=True)
class SharedFold:
    """A fold that is trained and stored, for its trial to find."""

    trial: StartedTrial
    fold: int


Work = StartedTrial | SharedFold


def _instructions(work: Work) -> dict[str, Any]:
    trial, folds = (work.trial, [work.fold]) if isinstance(work, SharedFold) else (work, work.folds)
    return {"search": trial.queue.name, "configuration": json.dumps(asdict(trial.configuration)), "folds": folds}


class Dispatcher:
    """Hands out the trials of several queues, and passes their reports back.

    A slot for which there is no trial gets a later fold of a running one.
    """

    def __init__(
        self, queues: Sequence[TrialQueue], slots: Callable[[], int], deadline: float | None, ahead: int = 0
    ) -> None:
        """`ahead` more trials are started than there are slots."""
        self.queues, self.slots, self.deadline, self.ahead = queues, slots, deadline, ahead
        self.fatal: StudyError | None = None
        self.too_large: list[StartedTrial] = []
        self._running: dict[str, Work] = {}
        self._waiting: list[StartedTrial] = []  # asked of a queue, and not running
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
        if self._retrying or len(self.too_large) >= max(self.slots() + self.ahead, EARLY_FAILURES):
            return []
        late = self.deadline is not None and time.monotonic() > self.deadline
        # Even when time is up, a search still runs its reference.
        return [queue for queue in self.queues if queue.remaining and (queue.first_is_pending or not late)]

    @property
    def exhausted(self) -> bool:
        return self.fatal is not None or not (self._waiting or self._unfinished())

    @property
    def finished(self) -> bool:
        """Exhausted, with nothing running that could yet be given back."""
        return self.fatal is not None or (not self._running and self.exhausted)

    def _running_trials(self) -> list[StartedTrial]:
        return [work for work in self._running.values() if isinstance(work, StartedTrial)]

    def _can_start(self, trial: StartedTrial) -> bool:
        """Not while the same configuration is running: afterwards, its folds are found already trained."""
        others = [*self._running_trials(), *(each for each in self._waiting if each.elsewhere and each is not trial)]
        return not trial.is_blocked and not any(
            other.queue is trial.queue and other.configuration == trial.configuration for other in others
        )

    def _next_trial(self) -> StartedTrial | None:
        while not (ready := next(filter(self._can_start, self._waiting), None)):
            if not (unfinished := self._unfinished()):
                return None
            # Outer folds advance together, so that a timeout leaves them equal budgets.
            queue = max(unfinished, key=lambda queue: queue.remaining)
            number, configuration = queue.ask(self._time_pressure())
            self._waiting.append(StartedTrial(queue, number, configuration, queue.fold_order(number)))
        self._waiting.remove(ready)
        return ready

    def _next_fold(self) -> SharedFold | None:
        """The last spare fold of the trial that has most, so that the trial's own slot seldom has to wait for it."""
        trial = max(self._running_trials(), key=lambda trial: len(trial.spare_folds), default=None)
        if trial is None or not trial.spare_folds:
            return None
        trial.elsewhere.add(fold := trial.spare_folds[-1])
        return SharedFold(trial, fold)

    def start(self, trial_id: str) -> dict[str, Any] | None:
        """What to run next, or None if nothing can start now."""
        if len(self._running) >= self.slots() + self.ahead:
            return None
        work: Work | None = self._next_trial()
        if work is None and len(self._running) < self.slots():
            work = self._next_fold()
        if work is None:
            return None
        self._running[trial_id] = work
        return _instructions(work)

    def running_as(self, trial_id: str) -> Hashable | None:
        """The trial that runs under this id."""
        work = self._running.get(trial_id)
        return work.trial if isinstance(work, SharedFold) else work

    def _end(self, trial_id: str, failed: bool) -> Work:
        """After a fold has failed elsewhere, its trial trains the rest itself, and meets any fault of its own."""
        work = self._running.pop(trial_id)
        if isinstance(work, SharedFold):
            work.trial.elsewhere.remove(work.fold)
            work.trial.may_share &= not failed
        return work

    def give_back(self, trial_id: str) -> None:
        """Let a running trial start again before any other. It keeps its finished folds."""
        if isinstance(work := self._end(trial_id, failed=False), StartedTrial):
            self._waiting.insert(0, work)

    def set_aside(self, trial_id: str) -> None:
        """Keep a running trial for `retrying`."""
        if isinstance(work := self._end(trial_id, failed=True), StartedTrial):
            self.too_large.append(work)

    @contextlib.contextmanager
    def retrying(self) -> Iterator[None]:
        """Within the block, the trials that were set aside are handed out, and no new ones."""
        self._waiting, self.too_large, self._retrying = self._waiting + self.too_large, [], True
        try:
            yield
        finally:
            self._retrying = False

    def _goes_on(self, work: Work, outcome: dict[str, Any]) -> bool:
        if "fatal" in outcome:
            raise StudyError(outcome["fatal"])
        if "error" in outcome:
            if isinstance(work, StartedTrial):
                work.queue.fail(work.number, outcome["error"])
        elif isinstance(work, SharedFold):
            work.trial.trained.add(work.fold)
        else:
            work.trained.add(outcome["report"]["fold"])
            return work.queue.report(work.number, FoldReport(**outcome["report"]))
        return False

    def receive(self, trial_id: str, outcome: dict[str, Any]) -> bool:
        """Take a worker's report, and say whether its slot goes on with the same work."""
        work = self._running.get(trial_id)
        if work is None or self.fatal:
            return False
        try:
            goes_on = self._goes_on(work, outcome)
        except StudyError as error:
            self.fatal, goes_on = error, False
        if not goes_on:
            self._end(trial_id, failed="error" in outcome)
        elif isinstance(work, StartedTrial) and work.is_blocked:
            self.give_back(trial_id)
        return trial_id in self._running
