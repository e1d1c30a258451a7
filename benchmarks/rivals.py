"""The two scripts that `time_to_quality` races this product against.

    python -m benchmarks.rivals stock|expert METHOD DATA SEED TRIALS FOLDER

Both call this product's readers, views and fitting code, with its folds and training seeds, so a configuration has the
same score and the same fitting time in all three. Only the search and what surrounds it differ.
"""

import multiprocessing
import sys
from functools import partial
from pathlib import Path
from typing import Any

import optuna
from optuna.storages.journal import JournalFileBackend
from threadpoolctl import threadpool_limits

from benchmarks.problem import METRIC, Problem
from pipelines.hashing import derived_seed
from pipelines.learning.method import FitError
from pipelines.spaces.space import Space
from study.machines.local_ray import local_ray, usable_cores
from study.machines.network import silence_libraries
from study.search.suggestion import suggest


def _stock_trial(config: dict[str, Any], arguments: tuple[str, Path, int, Path]) -> dict[str, float]:
    problem = Problem(*arguments)
    params = problem.only = problem.space.reference() | config
    score = None
    try:
        *_, score = problem.running_scores(params)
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


def _expert_study(problem: Problem, worker: int) -> optuna.Study:
    return optuna.create_study(
        storage=optuna.storages.JournalStorage(JournalFileBackend(str(problem.folder / "optuna.log"))),
        sampler=optuna.samplers.TPESampler(seed=derived_seed(problem.seed, worker)),
        pruner=optuna.pruners.MedianPruner(),
        study_name="expert",
        direction="maximize",
        load_if_exists=True,
    )


def _expert_worker(problem: Problem, worker: int, trials: int) -> None:
    def objective(trial: optuna.Trial) -> float:
        params, final = suggest(problem.space, trial), None
        last_fold = len(problem.protocol.outer_splits[0].folds) - 1
        try:
            for fold, score in enumerate(problem.running_scores(params)):
                trial.report(score, fold)
                if fold < last_fold and trial.should_prune():
                    raise optuna.TrialPruned
            final = score
            return score
        finally:
            problem.record(params, final)

    with threadpool_limits(1):
        limit = optuna.study.MaxTrialsCallback(trials, states=None)
        _expert_study(problem, worker).optimize(objective, catch=FitError, callbacks=[limit])


def expert(problem: Problem, trials: int) -> None:
    """Features once, on every core; then a forked process a core, which share one Optuna study."""
    problem.cores = usable_cores()
    problem.frames  # noqa: B018
    _expert_study(problem, 0)
    fork = multiprocessing.get_context("fork")
    workers = [fork.Process(target=_expert_worker, args=(problem, index, trials)) for index in range(problem.cores)]
    for worker in workers:
        worker.start()
    for worker in workers:
        worker.join()


if __name__ == "__main__":
    silence_libraries()
    name, method, data, seed, trials, folder = sys.argv[1:]
    {"stock": stock, "expert": expert}[name](Problem(method, Path(data), int(seed), Path(folder)), int(trials))
