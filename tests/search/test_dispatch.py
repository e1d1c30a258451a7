"""What idle slots are given: other trials' folds. The slots here are simulated, on a clock of their own."""

import heapq
import itertools
import random
from collections import Counter

import pytest
from optuna.storages import InMemoryStorage

from pipelines.spaces.loading import load_space
from study.execution.dispatch import Dispatcher
from study.search.journal import FoldReport
from study.search.search_queue import SearchPolicy, SearchQueue

FOLDS = 5


def queue_of(trials, racing=True):
    policy = SearchPolicy(sampler="random", racing=racing)
    queue = SearchQueue(InMemoryStorage(), "s", "auroc", FOLDS, load_space("multiview_cnn"), 0, policy)
    queue.target = trials
    return queue


def score_of(configuration, fold):
    return random.Random(configuration).random() + fold / 100


class Slots:
    """Workers that store each fold, and read a stored one in no time."""

    def __init__(self, dispatcher, seconds=lambda: 1, fails=lambda work: False):
        self.dispatcher, self.seconds, self.fails = dispatcher, seconds, fails
        self.now, self.busiest, self.ids, self.steps = 0, 0, itertools.count(), []
        self.trained, self.stored = Counter(), set()

    def step(self, name, work, place):
        key = (work["configuration"], work["folds"][place])
        self.trained[key] += key not in self.stored
        heapq.heappush(self.steps, (self.now + (key not in self.stored) * self.seconds(), name, work, place, key))

    def outcome(self, work, key):
        if self.fails(work):
            return {"error": "It failed."}
        self.stored.add(key)
        metrics = {"auroc": score_of(*key)}
        return {"report": vars(FoldReport(key[1], metrics, metrics, 1.0, 1, "node", "cpu"))}

    def run(self):
        while not self.dispatcher.finished:
            while work := self.dispatcher.start(name := str(next(self.ids))):
                self.step(name, work, 0)
            self.busiest = max(self.busiest, len(self.steps))
            self.now, name, work, place, key = heapq.heappop(self.steps)
            if self.dispatcher.receive(name, self.outcome(work, key)):
                self.step(name, work, place + 1)
        return self


def test_ten_trials_of_five_folds_use_fifty_slots():
    queue = queue_of(10)
    slots = Slots(Dispatcher([queue], lambda: 64, None)).run()
    assert (slots.busiest, slots.now) == (50, 1)
    assert len(queue.finished) == 10


def test_one_trial_keeps_two_slots_busy():
    slots = Slots(Dispatcher([queue_of(1)], lambda: 2, None)).run()
    assert (slots.now, slots.trained.total()) == (3, FOLDS)


@pytest.mark.parametrize("seed", range(20))
def test_however_folds_are_shared_each_is_trained_once_and_reported_in_order(seed):
    draw = random.Random(seed)
    queue, count = queue_of(draw.randint(1, 14), racing=draw.random() < 0.5), draw.randint(1, 12)
    dispatcher = Dispatcher([queue], lambda: count, None)
    slots = Slots(dispatcher, lambda: draw.uniform(0.1, 3)).run()
    assert set(slots.trained.values()) == {1}
    assert slots.busiest <= count
    assert len(queue.finished) == queue.target
    for trial in queue.finished:
        assert [fold.fold for fold in trial.folds] == list(range(len(trial.folds)))
        assert trial.state == "pruned" or len(trial.folds) == FOLDS


def test_a_fold_that_fails_on_another_slot_is_trained_by_its_trial():
    queue = queue_of(1)
    Slots(Dispatcher([queue], lambda: 3, None), fails=lambda work: len(work["folds"]) == 1).run()
    assert [(trial.state, len(trial.folds)) for trial in queue.finished] == [("complete", FOLDS)]
