"""An Optuna study that searches, and the policy by which it does."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import optuna
from optuna.samplers import BaseSampler
from optuna.storages import BaseStorage
from optuna.trial import Trial, TrialState

from pipelines.hashing import derived_seed
from pipelines.models.cost import Cost
from pipelines.spaces.parameter import Params
from pipelines.spaces.space import Space
from study.search.axis import optuna_params, suggest
from study.search.journal import BEYOND_LIMIT, FIRST_FOLD, FoldReport, TrialRecord, cost_of, fold_reports
from study.search.racing import FEWEST_LEADERS, PairedPruner
from study.search.sampler import DefaultSampler
from study.search.trial_queue import TrialQueue

OPTUNA_SAMPLERS = {"tpe": "TPESampler", "gp": "GPSampler", "random": "RandomSampler"}
# Between searches of these many trials, time comes to count. A short one has no trial to spare on a quick guess.
LONG_SEARCH = (50, 200)
# The power of time at these trials. Late gains are so small that at 1 the slowest untried corner would always win.
TIME_POWER = ((0, 100), (1, 5))


@dataclass(frozen=True)
class SearchPolicy:
    """How a search chooses and prunes its trials."""

    sampler: str | BaseSampler = "default"
    racing: bool = True
    may_weigh_time: bool = True  # times never repeat, so a search that must repeat leaves them out
    limit: Cost = Cost()


class SearchQueue(TrialQueue):
    """Trial 0 is the reference. The sampler suggests the others, and the pruner stops the poor ones."""

    def __init__(
        self,
        storage: BaseStorage,
        name: str,
        metric: str,
        folds: int,
        space: Space,
        seed: int,
        policy: SearchPolicy = SearchPolicy(),
    ) -> None:
        super().__init__(storage, name, metric, folds)
        self.space, self.policy = space, policy
        self.study.sampler = self._sampler(derived_seed(seed, name))
        if self.target == 0:
            self.study.enqueue_trial(optuna_params(space, space.reference()))
        self._pruner = PairedPruner(metric)
        for trial in self.finished:
            self._pruner.add(trial)

    def _sampler(self, seed: int) -> BaseSampler:
        if not isinstance(self.policy.sampler, str):
            # A grid that is used up stops its study, which Optuna allows only within `optimize`.
            self.study.stop = self._stop  # type: ignore[method-assign]
            sampler = copy.deepcopy(self.policy.sampler)
            if self.target:
                sampler.reseed_rng()
            return sampler
        if self.policy.sampler != "default":
            # With the same seed, a resumed study would repeat its first trials.
            return getattr(optuna.samplers, OPTUNA_SAMPLERS[self.policy.sampler])(seed=derived_seed(seed, self.target))
        return DefaultSampler(self.space, self.metric, seed, self._history, self.policy.limit)

    def _stop(self) -> None:
        self.target = len(self.study.get_trials(deepcopy=False))

    def _history(self) -> tuple[list[TrialRecord], list[Params]]:
        running = self.study.get_trials(deepcopy=False, states=[TrialState.RUNNING])
        return self.finished, [
            each.user_attrs["candidate"]["params"] for each in running if "candidate" in each.user_attrs
        ]

    def _suggest(self, trial: Trial, time_pressure: float) -> Params:
        # Optuna's samplers compare pruned trials step by step, so their trials all begin with fold 0.
        if isinstance(sampler := self.study.sampler, DefaultSampler):
            urgency = max(time_pressure, np.interp(self.target, LONG_SEARCH, (0, 1))) * self.policy.may_weigh_time
            sampler.time_weight = float(urgency * np.interp(trial.number, *TIME_POWER))
            trial.set_user_attr(FIRST_FOLD, trial.number % self.folds)
        return suggest(self.space, trial, is_reference=trial.number == 0)

    def may_prune(self, number: int) -> bool:
        return (
            self.policy.racing
            and number > 0
            and sum(trial.state == "complete" for trial in self.finished) >= FEWEST_LEADERS
        )

    def _should_prune(self, number: int, folds: Sequence[FoldReport]) -> bool:
        is_behind = self.policy.racing and self._pruner.should_prune(number, folds)
        return number > 0 and (is_behind or not cost_of(folds).within(self.policy.limit))

    def _close(self, number: int, state: TrialState, score: float | None = None) -> None:
        trial = self._open[number]
        cost = cost_of(fold_reports(trial.user_attrs))
        for name, excess in cost.excesses(self.policy.limit).items():
            trial.set_constraint(name, excess)  # for Optuna's samplers
        if not cost.within(self.policy.limit):
            trial.set_user_attr(BEYOND_LIMIT, True)
        super()._close(number, state, score)
        self._pruner.add(self.finished[-1])
