"""An Optuna study as a queue: the trials that remain to be run, and what became of the others."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import asdict

import optuna
from optuna.storages import BaseStorage
from optuna.trial import Trial, TrialState

from pipelines.errors import StudyError
from pipelines.hashing import derived_seed
from pipelines.spaces.parameter import Params
from pipelines.spaces.space import Space
from study.search.journal import STATES, Configuration, FoldReport, TrialRecord
from study.search.racing import RacingPruner
from study.search.sampler import FrugalSampler
from study.search.suggestion import suggest

EARLY_FAILURES = 5


class EarlyFailureError(StudyError):
    """The first trials all failed for one reason."""


class TrialQueue:
    """An Optuna study of configurations that are given as a list, and run on every fold."""

    def __init__(self, storage: BaseStorage, name: str, metric: str, folds: int) -> None:
        self.name, self.metric, self.folds = name, metric, folds
        self.on_finished: Callable[[TrialRecord], None] = lambda record: None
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

    def ask(self) -> tuple[int, Configuration]:
        """Start the next trial, and return its number and configuration."""
        trial = self.study.ask()
        self._open[trial.number] = trial
        if "candidate" not in trial.user_attrs:
            trial.set_user_attr("candidate", asdict(Configuration(self._suggest(trial))))
        return trial.number, Configuration(**trial.user_attrs["candidate"])

    def _suggest(self, trial: Trial) -> Params:
        raise StudyError(f"Trial {trial.number} of {self.name!r} has no configuration: the journal is damaged.")

    def _should_prune(self, number: int, fold: int, score: float | None) -> bool:
        return False

    def report(self, number: int, report: FoldReport) -> bool:
        """Record a fold, and say whether the trial goes on. A retried trial reports its earlier folds again."""
        self._confirm_failures()
        trial, score = self._open[number], report.pooled.get(self.metric)
        last = report.fold == self.folds - 1
        if score is not None:
            with warnings.catch_warnings(action="ignore"):
                trial.report(score, report.fold)
        trial.set_user_attr(f"fold {report.fold}", asdict(report))
        pruned = self._should_prune(number, report.fold, score)
        if last and score is None:
            self.fail(number, f"{self.metric} is undefined on the validation examples.")
        elif last:
            self._close(number, TrialState.COMPLETE, score)
        elif pruned:
            self._close(number, TrialState.PRUNED)
        return not (last or pruned)

    def fail(self, number: int, reason: str) -> None:
        """Fail a trial. Until one has worked this is held back, so that a faulty set-up uses up no trials."""
        self._doubtful_failures[number] = reason
        reasons = set(self._doubtful_failures.values())
        # Failures come back sooner than fits, so among many parallel trials any five would prove nothing.
        first = sorted(self._open)[:EARLY_FAILURES]
        all_failed = set(first) <= self._doubtful_failures.keys() and (
            len(first) == EARLY_FAILURES or not self.remaining
        )
        worked = self.finished or any("fold 0" in trial.user_attrs for trial in self._open.values())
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


class SearchQueue(TrialQueue):
    """An Optuna study that searches: trial 0 is the reference, the sampler suggests the others, and they are pruned."""

    def __init__(
        self,
        storage: BaseStorage,
        name: str,
        metric: str,
        folds: int,
        space: Space,
        seed: int,
        weighs_time: bool = True,
    ) -> None:
        super().__init__(storage, name, metric, folds)
        self.space = space
        self.study.sampler = FrugalSampler(space, metric, derived_seed(seed, name), self._history, weighs_time)
        if self.target == 0:
            reference = space.reference()
            in_range = {name: value for name, value in reference.items() if space.parameters[name].allows(value)}
            self.study.enqueue_trial(in_range)
        self.pruner = RacingPruner()
        for record in self.finished:
            for fold in record.folds:
                if metric in fold.pooled:
                    self.pruner.record(record.number, fold.fold, fold.pooled[metric])
            if record.state == "complete" and record.score is not None:
                self.pruner.finish(record.number, record.score)

    def _history(self) -> tuple[list[TrialRecord], list[Params]]:
        running = self.study.get_trials(deepcopy=False, states=[TrialState.RUNNING])
        return self.finished, [each.user_attrs["candidate"]["params"] for each in running if each.user_attrs]

    def _suggest(self, trial: Trial) -> Params:
        return suggest(self.space, trial, is_reference=trial.number == 0)

    def _should_prune(self, number: int, fold: int, score: float | None) -> bool:
        if score is None:
            return False
        self.pruner.record(number, fold, score)
        if fold == self.folds - 1:
            self.pruner.finish(number, score)
            return False
        return number > 0 and self.pruner.should_prune(number, fold)
