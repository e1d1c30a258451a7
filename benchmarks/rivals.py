"""The three scripts that `time_to_quality` races this product against.

    python -m benchmarks.rivals stock|expert|gp METHOD DATA SEED TRIALS FOLDER

All call this product's readers, views and fitting code, with its folds and training seeds, so a configuration has the
same score and the same fitting time in all four. Only the search and what surrounds it differ.
"""

import multiprocessing
import sys
from functools import partial
from pathlib import Path
from typing import Any

import optuna
import pandas as pd
import torch
from optuna.storages.journal import JournalFileBackend
from threadpoolctl import threadpool_limits

from benchmarks.problem import Problem
from benchmarks.rival_trials import METRIC, RivalTrial, open_study, validation_score
from pipelines.hashing import derived_seed
from pipelines.learning.method import FitError
from pipelines.spaces.space import Space
from study.machines.local_ray import local_ray, usable_cores
from study.machines.network import silence_libraries
from study.search.axis import suggest


def _stock_trial(config: dict[str, Any], arguments: tuple[str, Path, int, Path]) -> dict[str, float]:
    problem = Problem(*arguments)
    params = problem.only = problem.space.reference() | config
    score = None
    try:
        table = pd.concat(problem.validate(params, fold) for fold in range(problem.folds))
        score = validation_score(table)
        return {METRIC: score}
    finally:
        problem.record(params, score)


def _define_by_run(space: Space, trial: optuna.Trial) -> None:
    suggest(space, trial)


def stock(problem: Problem, trials: int) -> None:
    """Ray Tune, OptunaSearch and the MLflow callback at their defaults, but for the guard and where files go.

    As in the tutorials, the trial's function loads its own data, so every trial computes the features.
    """
    with local_ray():
        from ray import tune
        from ray.air.integrations.mlflow import MLflowLoggerCallback
        from ray.tune.search.optuna import OptunaSearch

        search = OptunaSearch(partial(_define_by_run, problem.space), metric=METRIC, mode="max", seed=problem.seed)
        callback = MLflowLoggerCallback(f"sqlite:///{problem.folder}/mlflow.db", experiment_name="stock")
        tune.Tuner(
            tune.with_parameters(_stock_trial, arguments=(problem.method, problem.data, problem.seed, problem.folder)),
            tune_config=tune.TuneConfig(search_alg=search, num_samples=trials),
            run_config=tune.RunConfig(storage_path=str(problem.folder / "tune"), callbacks=[callback]),
        ).fit()


def _shared_study(rival: str, problem: Problem, worker: int) -> optuna.Study:
    storage = optuna.storages.JournalStorage(JournalFileBackend(str(problem.folder / "optuna.log")))
    return open_study(rival, storage, derived_seed(problem.seed, worker))


def _worker(rival: str, problem: Problem, worker: int, trials: int) -> None:
    study = _shared_study(rival, problem, worker)
    torch.set_num_threads(1)
    with threadpool_limits(1):
        while len(study.get_trials(deepcopy=False)) < trials:
            params = suggest(problem.space, asked := study.ask())
            trial = RivalTrial(study, asked, problem.folds, asked.number)
            try:
                all(trial.report(problem.validate(params, fold)) for fold in trial.folds)
            except FitError:
                trial.fail()
            problem.record(params, trial.score)


def hand_written(rival: str, problem: Problem, trials: int) -> None:
    """Features once, on every core; then a forked process a core, which share one Optuna study."""
    problem.cores = usable_cores()
    problem.frames  # noqa: B018
    _shared_study(rival, problem, 0)
    fork = multiprocessing.get_context("fork")
    workers = [fork.Process(target=_worker, args=(rival, problem, index, trials)) for index in range(problem.cores)]
    for worker in workers:
        worker.start()
    for worker in workers:
        worker.join()


if __name__ == "__main__":
    silence_libraries()
    name, method, data, seed, trials, folder = sys.argv[1:]
    script = stock if name == "stock" else partial(hand_written, name)
    script(Problem(method, Path(data), int(seed), Path(folder)), int(trials))
