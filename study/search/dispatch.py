"""Which trial runs next, and what a worker's report means for it."""

import json
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from pipelines.errors import StudyError
from study.search.journal import Candidate, FoldReport
from study.search.ledger import Ledger


@dataclass(frozen=True)
class _Started:
    ledger: Ledger
    number: int
    candidate: Candidate

    def repeats(self, other: "_Started") -> bool:
        return other.ledger is self.ledger and other.candidate == self.candidate


class Dispatcher:
    def __init__(self, ledgers: Sequence[Ledger], most_started: Callable[[], int], deadline: float | None) -> None:
        self.ledgers, self.most_started, self.deadline = ledgers, most_started, deadline
        self.fatal: StudyError | None = None
        self._running: dict[str, _Started] = {}
        self._repeats: list[_Started] = []

    def _owing(self) -> list[Ledger]:
        late = self.deadline is not None and time.monotonic() > self.deadline
        # Even when time is up, a search still runs its reference.
        return [ledger for ledger in self.ledgers if ledger.owed and (ledger.first_is_owed or not late)]

    @property
    def exhausted(self) -> bool:
        return self.fatal is not None or not (self._repeats or self._owing())

    def _can_start(self, trial: _Started) -> bool:
        """A repeated configuration waits for its twin, and then finds the folds already trained."""
        return not any(trial.repeats(other) for other in self._running.values())

    def start(self, trial_id: str) -> dict[str, Any] | None:
        if len(self._running) >= self.most_started():
            return None
        while not (ready := next(filter(self._can_start, self._repeats), None)):
            if not (owing := self._owing()):
                return None
            # Outer folds advance together, so that a timeout leaves them equal budgets.
            ledger = max(owing, key=lambda ledger: ledger.owed)
            self._repeats.append(_Started(ledger, *ledger.begin()))
        self._repeats.remove(ready)
        self._running[trial_id] = ready
        return {"search": ready.ledger.name, "candidate": json.dumps(asdict(ready.candidate))}

    def receive(self, trial_id: str, outcome: dict[str, Any]) -> bool:
        """Whether the trial goes on."""
        trial = self._running.get(trial_id)
        if trial is None or self.fatal:
            return False
        try:
            if "fatal" in outcome:
                raise StudyError(outcome["fatal"])
            if "error" in outcome:
                trial.ledger.fail(trial.number, outcome["error"])
            elif trial.ledger.report(trial.number, FoldReport(**outcome["report"])):
                return True
        except StudyError as error:
            self.fatal = error
        del self._running[trial_id]
        return False
