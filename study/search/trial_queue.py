"""An Optuna study as a queue: the trials that remain to be run, and what became of the others."""

import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import asdict

import optuna
from optuna.storages import BaseStorage
from optuna.trial import Trial, TrialState

from pipelines.errors import StudyError
from pipelines.spaces.parameter import Params
from study.search.journal import FIRST_FOLD, STATES, Configuration, FoldReport, TrialRecord, fold_reports

EARLY_FAILURES = 5
ENDLESS = 100_000  # the target of a search that only its timeout ends


class EarlyFailureError(StudyError):
    """The first trials all failed for one reason."""


class TrialQueue:
    """An Optuna study of configurations that are given as a list, and run on every fold."""

    def __init__(self, storage: BaseStorage, name: str, metric: str, folds: int) -> None:
        self.name, self.metric, self.folds = name, metric, folds
        self.on_finished: Callable[[TrialRecord], None] = lambda record: None
        self.on_started: Callable[[TrialRecord], None] = lambda record: None
        self._storage = storage
        self.study = optuna.create_study(storage=storage, study_name=name, direction="maximize", load_if_exists=True)
        self.finished = [TrialRecord.of(name, trial) for trial in self.study.get_trials(deepcopy=False, states=STATES)]
        self.target = len(self.study.get_trials(deepcopy=False))
        self._open: dict[int, Trial] = {}
        self._doubtful_failures: dict[int, str] = {}
        self.put_back_unfinished()

    def _set_state(self, number: int, state: TrialState) -> None:
        study_id = self._storage.get_study_id_from_name(self.name)
        trial_id = self._storage.get_trial_id_from_study_id_trial_number(study_id, number)
        self._storage.set_trial_state_values(trial_id, state)

    def enqueue(self, configurations: Sequence[Configuration]) -> None:
        """Add a trial for each configuration that does not have one yet."""
        known = {TrialRecord.of(self.name, trial).configuration.key for trial in self.study.get_trials(deepcopy=False)}
        for key, configuration in {configuration.key: configuration for configuration in configurations}.items():
            if key not in known:
                self.study.enqueue_trial({}, user_attrs={"candidate": asdict(configuration)})
                self.target += 1

    def postpone_all_but(self, configurations: Sequence[Configuration]) -> None:
        """Pass over other trials that an interrupted run left waiting, until `put_back_unfinished` is called."""
        wanted = {configuration.key for configuration in configurations}
        for trial in self.study.get_trials(deepcopy=False, states=[TrialState.WAITING]):
            if TrialRecord.of(self.name, trial).configuration.key not in wanted:
                self._set_state(trial.number, TrialState.RUNNING)
                self.target -= 1

    def put_back_unfinished(self) -> None:
        """Let interrupted trials wait. They go on later under their own numbers, so none is lost or counted twice."""
        for trial in self.study.get_trials(deepcopy=False, states=[TrialState.RUNNING]):
            self._set_state(trial.number, TrialState.WAITING)
        self._open.clear()

    @property
    def remaining(self) -> int:
        return max(self.target - len(self.finished) - len(self._open), 0)

    @property
    def first_is_pending(self) -> bool:
        return 0 not in self._open and all(record.number != 0 for record in self.finished)

    def ask(self, time_pressure: float = 0) -> tuple[int, Configuration]:
        """Start the next trial, and return its number and configuration.

        `time_pressure` is 0 while the trials will run out before the time does, and nears 1 as time gets shorter.
        """
        trial = self.study.ask()
        self._open[trial.number] = trial
        if "candidate" not in trial.user_attrs:
            trial.set_user_attr("candidate", asdict(Configuration(self._suggest(trial, time_pressure))))
        configuration, now = Configuration(**trial.user_attrs["candidate"]), time.time()
        self.on_started(TrialRecord(self.name, trial.number, "unfinished", configuration, None, [], None, now, now))
        return trial.number, configuration

    def _suggest(self, trial: Trial, time_pressure: float) -> Params:
        raise StudyError(f"Trial {trial.number} of {self.name!r} has no configuration: the journal is damaged.")

    def fold_order(self, number: int) -> list[int]:
        """The folds of a running trial, in the order in which they are to run."""
        first = self._open[number].user_attrs.get(FIRST_FOLD, 0)
        return [*range(first, self.folds), *range(first)]

    def may_prune(self, number: int) -> bool:
        """Whether a poor fold would now end this trial."""
        return False

    def _should_prune(self, number: int, folds: Sequence[FoldReport]) -> bool:
        return False

    def report(self, number: int, report: FoldReport) -> bool:
        """Record a fold, and say whether the trial goes on. A retried trial reports its earlier folds again."""
        self._confirm_failures()
        trial, score = self._open[number], report.pooled.get(self.metric)
        step = self.fold_order(number).index(report.fold)
        if score is not None:
            with warnings.catch_warnings(action="ignore"):
                trial.report(score, step)
        trial.set_user_attr(f"fold {report.fold}", asdict(report))
        if step < self.folds - 1:
            reports = fold_reports(trial.user_attrs)
            # A retried trial has already been let past its earlier folds.
            if score is None or step < len(reports) - 1 or not self._should_prune(number, reports):
                return True
            self._close(number, TrialState.PRUNED)
        elif score is None:
            self.fail(number, f"{self.metric} is undefined on the validation examples.")
        else:
            self._close(number, TrialState.COMPLETE, score)
        return False

    def fail(self, number: int, reason: str) -> None:
        """Fail a trial. Until one has worked this is held back, so that a faulty set-up uses up no trials."""
        self._doubtful_failures[number] = reason
        reasons = set(self._doubtful_failures.values())
        # Failures come back sooner than fits, so among many parallel trials any five would prove nothing.
        first = sorted(self._open)[:EARLY_FAILURES]
        all_failed = set(first) <= self._doubtful_failures.keys() and (
            len(first) == EARLY_FAILURES or not self.remaining
        )
        worked = self.finished or any(fold_reports(trial.user_attrs) for trial in self._open.values())
        if not worked and len(reasons) == 1 and all_failed:
            raise EarlyFailureError(
                f"The first {len(first)} trial(s) all failed for one reason. {reason} "
                "Mend the cause and run the command again, or change the space with --set (and any --name)."
            )
        if worked or len(reasons) > 1:
            self._confirm_failures()

    def _confirm_failures(self) -> None:
        while self._doubtful_failures:
            number, reason = self._doubtful_failures.popitem()
            self._open[number].set_user_attr("error", reason)
            self._close(number, TrialState.FAIL)

    def _close(self, number: int, state: TrialState, score: float | None = None) -> None:
        self.finished.append(TrialRecord.of(self.name, self.study.tell(self._open.pop(number), score, state)))
        self.on_finished(self.finished[-1])
