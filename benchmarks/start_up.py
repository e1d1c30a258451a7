"""What a small study spends on anything but fitting.

    python -m benchmarks.start_up [--data PATH] [--launches 5]

two_trials            seconds of a two-trial study in a new workspace, from the command's start to its end
imports               seconds of importing torch, Tune, MLflow and Optuna, timed in turn with it
seconds_to_first_fit  of a launch whose feature stores are already built
one_trial             seconds of a one-trial study of multiview_cnn
one_trial_busy_cores  the cores that it kept fitting, until its last fold began
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.processes import timed
from study.machines.network import silence_libraries


def fit_times(study: Path) -> list[tuple[float, float]]:
    """When each fold began and ended. Its result is written as it ends, and says how long it took."""
    times = []
    for path in study.glob("state/folds/*/*.npz"):
        with np.load(path) as saved:
            ended = path.stat().st_mtime
            times.append((ended - json.loads(saved["notes"].item()).get("seconds", 0), ended))
    return times


def _python(*arguments: object) -> float:
    return round(
        timed(lambda: subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True))[0], 1
    )


def measure(folder: Path, data: list[object], launches: int) -> dict[str, object]:
    def launch(workspace: object, name: str, *options: object) -> float:
        return _python("-m", "study", "launch", *data, "--workspace", folder / str(workspace), "--name", name, *options)

    small = ("--method", "invariant_cnn", "--trials", 2, "--set", "steps=30")
    imports, two_trials, first_fit = [], [], []
    for number in range(launches):
        imports.append(_python("-c", "import torch, ray.tune, mlflow, optuna"))
        two_trials.append(launch(number, "cold", *small))
        started = time.time()
        launch(number, "warm", *small)
        first_fit.append(round(min(fit_times(folder / f"{number}/studies/warm"))[0] - started, 1))
    one_trial = launch("one", "one", "--method", "multiview_cnn", "--trials", 1)
    began, ended = np.array(fit_times(folder / "one/studies/one")).T
    # The refit runs beside the last fold, and leaves no record of its time.
    until = began.max()
    busy = np.clip(np.minimum(ended, until) - began, 0, None).sum() / (until - began.min())
    return {
        "two_trials": two_trials,
        "imports": imports,
        "ratio": round(statistics.median(two_trials) / statistics.median(imports), 2),
        "seconds_to_first_fit": first_fit,
        "one_trial": one_trial,
        "one_trial_busy_cores": round(float(busy), 2),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--launches", type=int, default=5)
    options = parser.parse_args()
    silence_libraries()
    with tempfile.TemporaryDirectory() as folder:
        print(json.dumps(measure(Path(folder), ["--data", options.data] if options.data else [], options.launches)))


if __name__ == "__main__":
    main()
