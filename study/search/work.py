"""What a slot can be given: a trial, one fold of another slot's trial, or a refit."""

from dataclasses import dataclass, field

from pipelines.evaluation.model import Fit
from study.search.journal import Configuration
from study.search.trial_queue import TrialQueue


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


@dataclass(frozen=True)
class Refit:
    """A configuration to fit on the whole training set of one search."""

    search: str
    configuration: Configuration
    with_test_set: bool = False

    def __hash__(self) -> int:
        return hash((self.search, self.configuration.key, self.with_test_set))


Work = StartedTrial | SharedFold | Refit
Refits = dict[Refit, list[Fit]]  # a fitted model for each population
