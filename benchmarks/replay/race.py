"""The race of `time_to_quality` on a table, with simulated cores and clock."""

import heapq
import itertools
import json
import math
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from optuna.storages import InMemoryStorage
from optuna.trial import TrialState

from benchmarks.handover import recommended_models
from benchmarks.progress import Handover, refit_seconds
from benchmarks.replay.search import TableQueue, TableSplit, Untried
from benchmarks.rival_trials import RIVALS, RivalTrial, open_study
from pipelines.spaces.space import Space
from study.execution.dispatch import Dispatcher
from study.search.axis import optuna_params, suggest
from study.search.journal import Configuration
from study.search.search_queue import SearchPolicy

Job = Generator[float, None, None]  # it yields the seconds that each of its steps takes


@dataclass(frozen=True)
class Overhead:
    """What a live run spent on anything but fitting, in seconds."""

    start: float = 0  # until its first fit began
    trial: float = 0  # of one core, for each trial


@dataclass(frozen=True)
class Run:
    progress: list[Handover]
    seconds: float


class _Contestant(ABC):
    def __init__(self, split: TableSplit, space: Space, trials: int, cores: int, overhead: Overhead) -> None:
        self.split, self.space, self.trials, self.cores = split, space, trials, cores
        # The start includes the first trials' overhead.
        self.now, self._waits = overhead.start, itertools.chain([0] * cores, itertools.repeat(overhead.trial))

    @abstractmethod
    def next_job(self) -> Job | None:
        """Work for a free core, if there is any."""

    @abstractmethod
    def progress(self) -> Iterator[Handover]:
        """Each model that it could have handed over so far."""

    def handover(self, seconds: float, rows: Sequence[int], test_auroc: float) -> Handover:
        fits = self.split.table.seconds[list(rows), self.split.test_fold]
        return Handover(seconds, seconds + refit_seconds(fits, self.cores), test_auroc)

    def run(self, deadline: float) -> Run:
        running: list[tuple[float, int, Job]] = []
        order = itertools.count()

        def advance(job: Job) -> None:
            if (seconds := next(job, None)) is not None:
                heapq.heappush(running, (self.now + seconds, next(order), job))

        while True:
            while len(running) < self.cores and (job := self.next_job()):
                advance(job)
            if not running or running[0][0] > deadline:
                return Run([each for each in self.progress() if not math.isnan(each.test_auroc)], self.now)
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

    def progress(self) -> Iterator[Handover]:
        best = 0.0
        for seconds, score, row in self._complete:
            if score > best:
                best = score
                yield self.handover(seconds, [row], self.split.test_auroc_of([row], lambda outputs: outputs[0]))


class _Study(_Contestant):
    """This product's own dispatcher and queue."""

    def begin(self, seed: int) -> "_Study":
        self._queue, self._ends = TableQueue(self.split, self.space, seed, SearchPolicy()), list[float]()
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

    def progress(self) -> Iterator[Handover]:
        for place, model in recommended_models(self._queue.finished, self.split.out_of_fold):
            rows = [self.split.row(trial.configuration) for trial in model.trials]
            yield self.handover(self._ends[place], rows, self.split.test_auroc(model))


def run_contestant(
    name: str,
    split: TableSplit,
    space: Space,
    seed: int,
    trials: int,
    cores: int,
    overhead: Overhead,
    stock: Run | None,
) -> Run:
    """`stock` runs `trials` trials. The others get its time, and at most twice its trials."""
    limit = min(2 * trials if stock else trials, len(split.table.configurations))
    arguments = (split, space, limit, cores, overhead)
    contestant = _Rival(*arguments).begin(name, seed) if name in RIVALS else _Study(*arguments).begin(seed)
    return contestant.run(stock.seconds if stock else np.inf)
