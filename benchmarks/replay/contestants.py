"""The contestants of `equal_time` on a table, with simulated cores and clock."""

import heapq
import itertools
import json
from abc import ABC, abstractmethod
from collections.abc import Generator, Sequence
from dataclasses import dataclass

import numpy as np
from optuna.storages import InMemoryStorage
from optuna.trial import TrialState

from benchmarks.replay.search import TableQueue, TableSplit, Untried
from benchmarks.rival_trials import METRIC, RIVALS, RivalTrial, open_study
from pipelines.spaces.space import Space
from study.analysis.recommendation import recommended_role
from study.execution.dispatch import Dispatcher
from study.search.axis import optuna_params, suggest
from study.search.journal import Configuration
from study.search.search_queue import SearchPolicy
from study.search.selection import select_models

NO_MODEL = 0.5  # the AUROC of a guess
Job = Generator[float, None, None]  # it yields the seconds that each of its steps takes


@dataclass(frozen=True)
class Overhead:
    """What a live run spent on anything but fitting, in seconds."""

    start: float = 0  # until its first fit began
    trial: float = 0  # of one core, for each trial
    end: float = 0  # after its last trial: a rival's refit, or this product's validation, test and report


class _Contestant(ABC):
    def __init__(self, split: TableSplit, space: Space, cores: int, overhead: Overhead) -> None:
        self.split, self.space, self.trials, self.cores = split, space, len(split.table.configurations), cores
        # The start includes the first trials' overhead.
        self.now, self._waits = overhead.start, itertools.chain([0] * cores, itertools.repeat(overhead.trial))

    @abstractmethod
    def next_job(self) -> Job | None:
        """Work for a free core, if there is any."""

    @abstractmethod
    def handed_over(self, seconds: float) -> float:
        """The test AUROC of its model from the trials that had ended by then."""

    def run(self, deadline: float) -> None:
        running: list[tuple[float, int, Job]] = []
        order = itertools.count()

        def advance(job: Job) -> None:
            if (seconds := next(job, None)) is not None:
                heapq.heappush(running, (self.now + seconds, next(order), job))

        while True:
            while len(running) < self.cores and (job := self.next_job()):
                advance(job)
            if not running or running[0][0] > deadline:
                return
            self.now, _, job = heapq.heappop(running)
            advance(job)


class _Rival(_Contestant):
    def begin(self, name: str, seed: int) -> "_Rival":
        self._study, self._untried = open_study(name, InMemoryStorage(), seed), Untried(self.split, self.space)
        self._begun, self._complete = 0, list[tuple[float, float, int]]()
        return self

    def next_job(self) -> Job | None:
        self._begun += 1
        return self._trial() if self._begun <= self.trials else None

    def _trial(self) -> Job:
        # The sampler must learn of the configuration that was run, so the trial that suggested it is thrown away.
        params = self._untried.take_nearest(suggest(self.space, suggestion := self._study.ask()))
        self._study.tell(suggestion, state=TrialState.FAIL)
        self._study.enqueue_trial(optuna_params(self.space, params))
        suggest(self.space, asked := self._study.ask())
        trial, row = (
            RivalTrial(self._study, asked, len(self.split.folds), self._begun),
            self.split.row(Configuration(params)),
        )
        yield next(self._waits)
        for fold in map(self.split.folds.__getitem__, trial.folds):
            yield self.split.table.seconds[row, fold]
            if (table := self.split.predictions(row, [fold]))["probability"].isna().any():
                return trial.fail()
            if not trial.report(table):
                break
        if trial.score is not None:
            self._complete.append((self.now, trial.score, row))
        return None

    def handed_over(self, seconds: float) -> float:
        if not (complete := [(score, row) for ended, score, row in self._complete if ended <= seconds]):
            return NO_MODEL
        return self.split.test_auroc_of([max(complete)[1]], lambda outputs: outputs[0])


class _TimedQueue(TableQueue):
    """As under a timeout alone. The dispatcher would judge that by the real clock."""

    def ask(self, time_pressure: float = 0) -> tuple[int, Configuration]:
        return super().ask(1)


class _Study(_Contestant):
    """This product's own dispatcher and queue."""

    def begin(self, seed: int) -> "_Study":
        self._queue, self._ends = _TimedQueue(self.split, self.space, seed, SearchPolicy()), list[float]()
        self._queue.target = self.trials
        self._queue.on_finished = lambda trial: self._ends.append(self.now)
        self._dispatcher = Dispatcher([self._queue], lambda: self.cores, None)
        self._names, self._trained = map(str, itertools.count()), set[tuple[int, int]]()
        return self

    def next_job(self) -> Job | None:
        if (work := self._dispatcher.start(name := next(self._names))) is None:
            return None
        return self._folds(name, Configuration(**json.loads(work["configuration"])), work["folds"])

    def _folds(self, name: str, configuration: Configuration, folds: list[int]) -> Job:
        row = self.split.row(configuration)
        yield next(self._waits)
        for step, fold in enumerate(folds):
            yield self.split.table.seconds[row, self.split.folds[fold]] * ((row, fold) not in self._trained)
            self._trained.add((row, fold))
            report = self.split.report(row, frozenset(folds[:step]), fold)
            if not self._dispatcher.receive(name, {"report": vars(report)} if report else {"error": "The fit failed."}):
                return

    def handed_over(self, seconds: float) -> float:
        trials = [trial for trial, ended in zip(self._queue.finished, self._ends, strict=True) if ended <= seconds]
        if not any(trial.state == "complete" for trial in trials):
            return NO_MODEL
        models = select_models(trials, self.split.out_of_fold, METRIC)
        return self.split.test_auroc(models[recommended_role([models["ensemble"]])])


def replayed_scores(
    name: str, split: TableSplit, space: Space, seed: int, cores: int, overhead: Overhead, times: Sequence[float]
) -> list[float]:
    """The test AUROC of the model that the contestant could have ready after each of these seconds."""
    arguments = (split, space, cores, overhead)
    contestant = _Rival(*arguments).begin(name, seed) if name in RIVALS else _Study(*arguments).begin(seed)
    contestant.run(max(times) - overhead.end)
    return np.nan_to_num([contestant.handed_over(each - overhead.end) for each in times], nan=NO_MODEL).tolist()
