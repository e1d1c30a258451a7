"""The regret of the default sampler and of Optuna's on LCBench's tuning tasks.

    python -m benchmarks.samplers --tables DIR [--seeds 2] [--samplers default,tpe,gp,random] [--tasks A,B]
        [--trials 25,50,100] [--json]

DIR holds a CSV file for each task: configurations of a network, and their `loss`. Gradient boosting on minus the
logarithm of the loss makes a task continuous. `top` and `median` are those of its predictions at 300,000 random points.
A trial sees the prediction plus noise of deviation 0.03 (top - median). Regret is (top - the true value of the trial
that looked best) / (top - median). Trial 0 is the middle of the space.
"""

import argparse
import json
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, get_args

import numpy as np
import optuna
import pandas as pd
from optuna.storages import InMemoryStorage
from sklearn.ensemble import HistGradientBoostingRegressor
from threadpoolctl import threadpool_limits

from pipelines.hashing import derived_seed
from pipelines.spaces.parameter import Parameter, Params
from pipelines.spaces.space import Space
from study.options import SamplerName, names
from study.search.axis import Axes, Axis
from study.search.journal import FoldReport
from study.search.search_queue import SearchPolicy, SearchQueue

RANGES: dict[str, dict[str, Any]] = {
    "batch_size": {"range": (16, 512), "log": True},
    "learning_rate": {"range": (0.0001, 0.1), "log": True},
    "momentum": {"range": (0.1, 0.99), "log": True},
    "weight_decay": {"range": (0.00001, 0.1)},
    "layers": {"range": (1, 4)},
    "units": {"range": (64, 1024), "log": True},
    "dropout": {"range": (0.0, 1.0)},
}
SPACE = Space(
    name="lcbench",
    target="pipelines.methods.band_boost:BandBoost",  # never fitted
    parameters={
        name: Parameter(reference=Axis(Parameter(reference=None, **fields)).value(0.5), **fields)
        for name, fields in RANGES.items()
    },
)
BUDGETS = (25, 50, 100)
NOISE = 0.03


class Task:
    def __init__(self, path: Path) -> None:
        self.name, self.axes, table = path.stem, Axes(SPACE), pd.read_csv(path)
        self.model = HistGradientBoostingRegressor(max_iter=60, learning_rate=0.15, random_state=0)
        self.model.fit(self.axes.points(table.to_dict("records")), -np.log(table["loss"]))
        values = self.model.predict(self.axes.points_at(np.random.default_rng(0).random((300_000, len(self.axes)))))
        self.top, self.median = values.max(), np.median(values)

    def regret(self, params: Params) -> float:
        return float((self.top - self.model.predict(self.axes.points([params]))[0]) / (self.top - self.median))


def search(task: Task, sampler: SamplerName, seed: int, budgets: Sequence[int] = BUDGETS) -> tuple[list[float], float]:
    """The regret after each budget, and the mean seconds of a suggestion."""
    queue = SearchQueue(InMemoryStorage(), task.name, "score", 1, SPACE, seed, SearchPolicy(sampler))
    noise = np.random.default_rng(derived_seed(task.name, seed)).normal(0, NOISE, max(budgets))
    regrets, seconds = [], 0.0
    for error in noise:
        started = time.perf_counter()
        number, configuration = queue.ask()
        seconds += time.perf_counter() - started
        regrets.append(task.regret(configuration.params))
        score = {"score": task.top - (regrets[-1] + error) * (task.top - task.median)}
        queue.report(number, FoldReport(0, score, score, 1.0, 1, "", "cpu"))
    seen = regrets + noise
    return [regrets[np.argmin(seen[:budget])] for budget in budgets], seconds / len(noise)


def measure(tasks: Sequence[Task], sampler: SamplerName, seeds: int, budgets: Sequence[int]) -> dict[str, Any]:
    regrets, seconds = zip(
        *(search(task, sampler, seed, budgets) for task in tasks for seed in range(seeds)), strict=True
    )

    def by_budget(values: Any) -> dict[str, float]:
        return {str(budget): round(float(value), 4) for budget, value in zip(budgets, values, strict=True)}

    by_task = np.reshape(regrets, (len(tasks), seeds, -1)).mean(axis=1)
    return {
        "regret": by_budget(np.mean(regrets, axis=0)),
        "standard_error": by_budget(np.std(regrets, axis=0) / np.sqrt(max(len(regrets) - 1, 1))),
        "milliseconds_a_suggestion": round(1000 * float(np.mean(seconds)), 1),
        "regret_by_task": {task.name: by_budget(row) for task, row in zip(tasks, by_task, strict=True)},
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--tables", type=Path, required=True)
    parser.add_argument("--seeds", type=int, default=2, help="how many, from 0")
    parser.add_argument("--samplers", type=names, default=get_args(SamplerName))
    parser.add_argument("--tasks", type=names, help="by default every file")
    parser.add_argument("--trials", type=lambda text: list(map(int, names(text))), default=BUDGETS)
    parser.add_argument("--json", action="store_true")
    options = parser.parse_args()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    paths = [path for path in sorted(options.tables.glob("*.csv")) if not options.tasks or path.stem in options.tasks]
    if not paths or options.seeds < 1 or not set(options.samplers) <= set(get_args(SamplerName)):
        parser.error(f"it needs CSV files in --tables, one seed or more, and --samplers from {get_args(SamplerName)}")
    with threadpool_limits(1):
        tasks = list(map(Task, paths))
        result = {sampler: measure(tasks, sampler, options.seeds, options.trials) for sampler in options.samplers}
    if options.json:
        print(json.dumps(result))
        return
    for sampler, found in result.items():
        cells = [f"{value:.3f} ± {found['standard_error'][key]:.3f} at {key}" for key, value in found["regret"].items()]
        print(f"{sampler:8}{', '.join(cells)}; {found['milliseconds_a_suggestion']} ms a suggestion")


if __name__ == "__main__":
    main()
