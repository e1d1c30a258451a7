"""What idle slots are given: other trials' folds, and refits. The slots here are simulated, on a clock of their own."""

import heapq
import itertools
import json
import random
from collections import Counter

import pytest
from optuna.storages import InMemoryStorage

from pipelines.spaces.loading import load_space
from study.execution.dispatch import Dispatcher, Refit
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


def reference_and_last(queue, ended):
    last = [Refit("s", max(queue.finished, key=lambda trial: trial.number).configuration)] if ended else []
    return [Refit("s", queue.first_configuration), *last]


class Slots:
    """Workers that store each fold, and read a stored one in no time."""

    def __init__(self, dispatcher, seconds=lambda: 1, fails=lambda work: False):
        self.dispatcher, self.seconds, self.fails = dispatcher, seconds, fails
        self.now, self.busiest, self.ids, self.steps = 0, 0, itertools.count(), []
        self.trained, self.stored, self.refits = Counter(), set(), []

    def step(self, name, work, place):
        key = (work["configuration"], work["folds"][place] if work["folds"] else None)
        self.trained[key] += key not in self.stored
        heapq.heappush(self.steps, (self.now + (key not in self.stored) * self.seconds(), name, work, place, key))

    def outcome(self, work, key):
        if self.fails(work):
            return {"error": "It failed."}
        self.stored.add(key)
        if not work["folds"]:
            self.refits.append((self.now, json.loads(key[0])["params"]))
            return {"fitted": ["model"]}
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


def test_one_trial_and_its_refit_keep_two_slots_busy():
    slots = Slots(Dispatcher([queue_of(1)], lambda: 2, None, refit_plan=reference_and_last)).run()
    assert (slots.now, slots.trained.total()) == (3, FOLDS + 1)


@pytest.mark.parametrize("seed", range(20))
def test_however_folds_are_shared_each_is_trained_once_and_reported_in_order(seed):
    draw = random.Random(seed)
    queue, count = queue_of(draw.randint(1, 14), racing=draw.random() < 0.5), draw.randint(1, 12)
    dispatcher = Dispatcher([queue], lambda: count, None, refit_plan=reference_and_last)
    slots = Slots(dispatcher, lambda: draw.uniform(0.1, 3)).run()
    assert set(slots.trained.values()) == {1}
    assert slots.busiest <= count
    assert len(queue.finished) == queue.target
    for trial in queue.finished:
        assert [fold.fold for fold in trial.folds] == list(range(len(trial.folds)))
        assert trial.state == "pruned" or len(trial.folds) == FOLDS
    assert dispatcher.refitted.keys() == set(reference_and_last(queue, ended=True))


def test_the_reference_is_refitted_while_a_trial_still_runs():
    queue, times = queue_of(1), iter([9, *[1] * 9])
    slots = Slots(Dispatcher([queue], lambda: 2, None, refit_plan=reference_and_last), lambda: next(times)).run()
    assert slots.refits == [(5, load_space("multiview_cnn").reference())]
    assert slots.now == 9


def test_a_fold_that_fails_on_another_slot_is_trained_by_its_trial():
    queue = queue_of(1)
    Slots(Dispatcher([queue], lambda: 3, None), fails=lambda work: len(work["folds"]) == 1).run()
    assert [(trial.state, len(trial.folds)) for trial in queue.finished] == [("complete", FOLDS)]


def test_a_refit_that_fails_is_tried_once_and_left_out():
    dispatcher = Dispatcher([queue_of(1)], lambda: 2, None, refit_plan=reference_and_last)
    slots = Slots(dispatcher, fails=lambda work: not work["folds"]).run()
    assert (dispatcher.refitted, slots.trained.total()) == ({}, FOLDS + 1)
