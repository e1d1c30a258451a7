"""How many trials a second one driver can serve.

    python -m benchmarks.driver_throughput [--slots 64] [--trials 600] [--fold-seconds 0.05]
    python -m benchmarks.driver_throughput --trials 10 --fold-seconds 30

Trials only sleep, on logical slots of a local Ray. Everything on the driver is real: the sampler, the journal,
racing, Ray Tune, and MLflow on SQLite. With short folds the driver is the limit, so the rate is its capacity;
with long ones, `busy_share` shows how full it keeps the slots. With few trials, `most_busy_slots` shows how
their folds are spread.
"""

import argparse
import json
import random
import tempfile
import time
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from pipelines.spaces.loading import load_space
from study.machines.runtime import Runtime
from study.options import Cluster
from study.search.journal import TrialRecord, open_journal, search_name
from study.search.search_queue import SearchQueue
from study.tracking.runs import ParentRun
from study.tracking.tracker import Tracker
from study.workspace import Workspace

METRICS = ("auroc", "auprc", "f1", "accuracy", "sensitivity", "specificity", "precision")


def sleeping_trainable(fold_seconds: float, results: Path) -> type:
    """Like a real worker, it leaves a file for each fold, and skips a fold that has one."""
    from ray import tune

    class Sleeper(tune.Trainable):
        def setup(self, config: dict[str, Any], objective: None) -> None:
            self.reset_config(config)

        def reset_config(self, new_config: dict[str, Any]) -> bool:
            self.folds, self.score = list(new_config["folds"]), random.Random(new_config["configuration"]).random()
            return True

        def step(self) -> dict[str, str]:
            if not (result := results / f"{self.score}-{self.folds[0]}").exists():
                time.sleep(fold_seconds)
                result.touch()
            metrics = dict.fromkeys(METRICS, self.score)
            report = {"fold": self.folds.pop(0), "pooled": metrics, "metrics": metrics, "seconds": fold_seconds}
            curves = {"network": [[step, 0.5] for step in range(10)]}
            return {"outcome": json.dumps({"report": report | {"fits": 1, "node": "", "device": "", "curves": curves}})}

        def save_checkpoint(self, checkpoint_dir: str) -> None:
            pass

        def load_checkpoint(self, checkpoint: Any) -> None:
            pass

    return Sleeper


def measure(folder: Path, slots: int, trials: int, folds: int, fold_seconds: float) -> dict[str, float]:
    workspace, results = Workspace(folder), folder / "folds"
    results.mkdir()
    space = load_space("multiview_cnn", "detection", None, ())
    queue = SearchQueue(open_journal(folder / "optuna.log"), search_name(0), "auprc", folds, space, seed=0)
    queue.target = trials
    parent = ParentRun("throughput", "throughput", "throughput", {}, {}, time.time(), dataset=("none", "0"))
    ends: list[tuple[float, int]] = []
    with Tracker(workspace, None) as tracker:
        tracker.begin(parent)

        def on_finished(trial: TrialRecord) -> None:
            tracker.add(trial)
            ends.append((time.monotonic(), len(trial.folds)))

        queue.on_started, queue.on_finished = tracker.add, on_finished
        with Runtime(Cluster(), None, uses_gpu=False) as runtime:
            # Sleepers need no torch, and one machine could not hold it for so many.
            with mock.patch.multiple("study.machines.local_ray", usable_cores=lambda: slots, PRELOAD="ray.tune"):
                runtime.start()
            from study.execution.tuner import run_trials

            started = time.monotonic()
            run_trials(runtime, None, [queue], trainable=sleeping_trainable(fold_seconds, results))  # type: ignore[arg-type]
        searched = time.monotonic()
    ended = np.array([path.stat().st_mtime for path in results.iterdir()])
    figures = {
        "slots": slots,
        "trials": len(ends),
        "failed": sum(trial.state == "failed" for trial in queue.finished),
        "most_busy_slots": max(int(np.sum((ended >= end) & (ended < end + fold_seconds))) for end in ended),
        "search_seconds": round(searched - started, 1),
        "mlflow_catch_up_seconds": round(time.monotonic() - searched, 1),
    }
    # The first third includes starting the actors, and the last trials leave slots empty.
    if len(steady := ends[trials // 3 : max(trials - slots, 0)]) < 2:
        return figures
    seconds, fold_count = steady[-1][0] - steady[0][0], sum(count for _, count in steady[1:])
    return figures | {
        "trials_per_second": round((len(steady) - 1) / seconds, 2),
        "folds_per_second": round(fold_count / seconds, 2),
        "busy_share": round(fold_count * fold_seconds / seconds / slots, 3),
        "slots_kept_busy_by_one_minute_trials": round(60 * (len(steady) - 1) / seconds),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--slots", type=int, default=64)
    parser.add_argument("--trials", type=int, default=600)
    parser.add_argument("--folds", type=int, default=5)
    parser.add_argument("--fold-seconds", type=float, default=0.05)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        print(json.dumps(measure(Path(folder), options.slots, options.trials, options.folds, options.fold_seconds)))


if __name__ == "__main__":
    main()
