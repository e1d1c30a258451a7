"""The Optuna storage, which is the record of a study, and its trials as plain values."""

import os
import statistics
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import optuna
from optuna.storages import JournalStorage
from optuna.storages.journal import JournalFileBackend
from optuna.trial import FrozenTrial, TrialState

from pipelines.hashing import digest
from pipelines.models.cost import Cost
from pipelines.spaces.parameter import Params
from study.records.result import TrialCounts

State = Literal["complete", "pruned", "failed", "unfinished"]
STATES: dict[TrialState, State] = {
    TrialState.COMPLETE: "complete",
    TrialState.PRUNED: "pruned",
    TrialState.FAIL: "failed",
}
SENSITIVITY = "sensitivity"
BY_SUBJECT_SEARCH = "by person"
FIRST_FOLD = "first fold"
BEYOND_LIMIT = "beyond the limit"


def search_name(outer_fold: int) -> str:
    """The name of the Optuna study that searches one outer split."""
    return f"search {outer_fold}"


@dataclass(frozen=True)
class Configuration:
    """A value for every parameter, and which of several training seeds they run with."""

    params: Params
    repeat: int = 0

    @cached_property
    def key(self) -> str:
        return digest(self.params, self.repeat)


@dataclass(frozen=True)
class FoldReport:
    """What a worker reports after one fold of a trial."""

    fold: int
    pooled: dict[str, float]  # the metrics of this fold and those that ran before it, together
    metrics: dict[str, float]
    seconds: float
    fits: int
    node: str
    device: str
    curves: dict[str, list[list[float]]] = field(default_factory=dict)
    caps: dict[str, str] = field(default_factory=dict)  # as in `FitContext`
    # The `Cost` of its model. Releases 0.1.0 and 0.2.0 did not measure it.
    megabytes: float | None = None
    scoring_seconds: float | None = None


def cost_of(folds: Sequence[FoldReport]) -> Cost:
    """Of one of a trial's fold models: the largest size, and the usual time."""
    sizes = [each.megabytes for each in folds if each.megabytes is not None]
    times = [each.scoring_seconds for each in folds if each.scoring_seconds is not None]
    return Cost(max(sizes, default=None), statistics.median_low(times) if times else None)


def fold_reports(user_attrs: Mapping[str, Any]) -> list[FoldReport]:
    """A trial's reports in the order in which they ran: from its first fold on, and then from fold 0."""
    first = user_attrs.get(FIRST_FOLD, 0)
    reports = [FoldReport(**fields) for name, fields in user_attrs.items() if name.startswith("fold ")]
    return sorted(reports, key=lambda report: (report.fold < first, report.fold))


@dataclass(frozen=True)
class TrialRecord:
    """One trial as the journal has it."""

    search: str
    number: int
    state: State
    configuration: Configuration
    score: float | None  # over the folds that it ran
    folds: list[FoldReport]  # in the order in which they ran
    error: str | None
    started: float  # seconds since 1970
    finished: float
    beyond_limit: bool = False  # of size or scoring time, so that it cannot be chosen

    @property
    def cost(self) -> Cost:
        return cost_of(self.folds)

    @property
    def caps(self) -> dict[str, str]:
        """What cut its training data short, as in `FitContext`."""
        return {cap: message for fold in self.folds for cap, message in fold.caps.items()}

    @classmethod
    def of(cls, search: str, trial: FrozenTrial) -> "TrialRecord":
        notes: dict[str, Any] = trial.user_attrs
        folds = fold_reports(notes)
        started = trial.datetime_start.timestamp() if trial.datetime_start else 0.0
        return cls(
            search,
            trial.number,
            STATES.get(trial.state, "unfinished"),
            Configuration(**notes.get("candidate", {"params": {}})),
            None if trial.state == TrialState.FAIL else trial.intermediate_values.get(len(folds) - 1),
            folds,
            notes.get("error") if trial.state == TrialState.FAIL else None,
            started,
            trial.datetime_complete.timestamp() if trial.datetime_complete else started,
            BEYOND_LIMIT in notes,
        )


def ranked_trials(trials: Sequence[TrialRecord]) -> list[TrialRecord]:
    """The trials that can be chosen, best first, with each configuration once. Among equals, the earliest leads."""
    complete = sorted(
        (trial for trial in trials if trial.state == "complete" and not trial.beyond_limit),
        key=lambda t: (-(t.score or 0), t.number),
    )
    distinct: dict[str, TrialRecord] = {}
    for trial in complete:
        distinct.setdefault(trial.configuration.key, trial)
    return list(distinct.values())


def best_trial(trials: Sequence[TrialRecord]) -> TrialRecord | None:
    """The complete trial with the highest score."""
    return next(iter(ranked_trials(trials)), None)


def distinct_folds(trials: Sequence[TrialRecord]) -> list[FoldReport]:
    """The folds that were really trained; a repeated configuration shares its twin's."""
    return list(
        {(trial.search, trial.configuration.key, fold.fold): fold for trial in trials for fold in trial.folds}.values()
    )


def trial_counts(trials: Sequence[TrialRecord]) -> TrialCounts:
    states = Counter(trial.state for trial in trials)
    fits = sum(fold.fits for fold in distinct_folds(trials))
    return TrialCounts(complete=states["complete"], pruned=states["pruned"], failed=states["failed"], fits=fits)


class _NoLock:
    """Stands in for Optuna's lock, which can go stale. The study's own lock makes the driver the only writer."""

    def acquire(self) -> bool:
        return True

    def release(self) -> None:
        pass


def _storage(path: Path) -> JournalStorage:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    return JournalStorage(JournalFileBackend(str(path), lock_obj=_NoLock()))  # type: ignore[arg-type]


def open_journal(path: Path) -> JournalStorage:
    """Open the journal for writing, under the study's lock. A line that a crash cut short is dropped."""
    if path.exists():
        os.truncate(path, path.read_bytes().rfind(b"\n") + 1)
    return _storage(path)


def read_trials(path: Path) -> dict[str, list[TrialRecord]]:
    """The finished trials of each search in a journal. Safe while the study runs."""
    if not path.exists():
        return {}
    storage = _storage(path)
    return {
        name: [
            TrialRecord.of(name, trial)
            for trial in optuna.load_study(study_name=name, storage=storage).get_trials(deepcopy=False, states=STATES)
        ]
        for name in optuna.get_all_study_names(storage)
    }


def copy_of_search(path: Path, name: str) -> optuna.Study | None:
    """In memory, so that nothing done to it reaches the journal. None if the journal has no such search."""
    if not path.exists() or name not in optuna.get_all_study_names(source := _storage(path)):
        return None
    copy = optuna.create_study(study_name=name, direction="maximize")
    copy.add_trials(optuna.load_study(study_name=name, storage=source).get_trials())
    return copy


def searched_trials(path: Path) -> list[list[TrialRecord]]:
    """The finished trials of the search proper: one list, or one for each outer fold of a nested study."""
    trials = read_trials(path)
    return [trials[search_name(index)] for index in range(len(trials)) if search_name(index) in trials]
