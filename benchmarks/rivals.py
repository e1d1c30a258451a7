"""The two hand-written scripts that `equal_time` sets against this product.

    python -m benchmarks.rivals expert|gp METHOD SEED TRIALS SECONDS FOLDER [DATA]

Both call this product's readers, views and fitting code, with its folds and training seeds, so a configuration has the
same score and the same fitting time in all three. Only the search and what surrounds it differ.
"""

import multiprocessing
import sys
import time
from pathlib import Path

import optuna
import psutil
import torch
from optuna.storages.journal import JournalFileBackend
from threadpoolctl import threadpool_limits

from benchmarks.problem import Problem
from benchmarks.rival_trials import RivalTrial, open_study
from pipelines.hashing import derived_seed
from pipelines.learning.method import FitError
from study.machines.local_ray import usable_cores
from study.machines.network import silence_libraries
from study.search.axis import suggest


def _shared_study(rival: str, problem: Problem, worker: int) -> optuna.Study:
    storage = optuna.storages.JournalStorage(JournalFileBackend(str(problem.folder / "optuna.log")))
    return open_study(rival, storage, derived_seed(problem.seed, worker))


def _worker(rival: str, problem: Problem, worker: int, trials: int, deadline: float) -> None:
    study = _shared_study(rival, problem, worker)
    torch.set_num_threads(1)
    with threadpool_limits(1):
        while len(study.get_trials(deepcopy=False)) < trials and time.time() < deadline:
            params = suggest(problem.space, asked := study.ask())
            trial = RivalTrial(study, asked, problem.folds, asked.number)
            try:
                all(trial.report(problem.validate(params, fold)) for fold in trial.folds)
            except FitError:
                trial.fail()
            problem.record(params, trial.score)


def hand_written(rival: str, problem: Problem, trials: int, deadline: float) -> None:
    """Features once, on every core; then a forked process a core, which share one Optuna study."""
    problem.cores = usable_cores()
    problem.frames  # noqa: B018
    _shared_study(rival, problem, 0)
    fork = multiprocessing.get_context("fork")
    workers = [
        fork.Process(target=_worker, args=(rival, problem, index, trials, deadline)) for index in range(problem.cores)
    ]
    for worker in workers:
        worker.start()
    for worker in workers:
        worker.join()


if __name__ == "__main__":
    silence_libraries()
    name, method, seed, trials, seconds, folder, *data = sys.argv[1:]
    problem = Problem(method, Path(data[0]) if data else None, int(seed), Path(folder))
    hand_written(name, problem, int(trials), psutil.Process().create_time() + float(seconds))
