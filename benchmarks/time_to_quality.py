"""How soon this product, and the three scripts in `rivals.py`, reach the scores on which `stock` ends.

    python -m benchmarks.time_to_quality --data PATH [--trials 60] [--seeds 3] [--json]

Each is a new process with an empty folder, timed from its start. `stock` runs --trials trials. The others go on until
they have run as many and have reached its validation score, or until they have used as much time as it did.

wall_seconds            until trial number --trials ends
validation, test_auroc  of the best of those trials
handed_over_test_auroc  of the model that it would hand over then: a rival's best trial, or the recommended model
seconds_to_target       until a trial reaches `stock`'s validation score
seconds_to_test_target  until the model that it would hand over, once refitted, reaches `stock`'s test AUROC

Models are refitted and tested afterwards, by the same code for all. A speed-up is the median of the seeds' ratios.
Where `study` never reaches a score its ratio is 0, and where a rival never does, the time that it was given stands in.
`benchmarks.replay race` repeats the race on recorded fits, which gives intervals.
"""

import argparse
import contextlib
import json
import math
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import psutil

from benchmarks.handover import rivals_progress, studys_progress
from benchmarks.problem import FITS_FILE, TRIALS_FILE, Problem
from benchmarks.progress import seconds_to
from benchmarks.rival_trials import CONTESTANTS, METRIC, RIVALS
from benchmarks.start_up import fit_times
from study.machines.local_ray import usable_cores
from study.search.journal import searched_trials
from study.workspace import Workspace

FIGURES = (
    "wall_seconds",
    "seconds_to_target",
    "validation",
    "test_auroc",
    "seconds_to_test_target",
    "handed_over_test_auroc",
)
ENDLESS = 100_000
POLL_SECONDS = 4
Run = dict[str, Any]


def _command(name: str, problem: Problem, trials: int) -> list[str]:
    if name != "study":
        words = ["benchmarks.rivals", name, problem.method, problem.data, problem.seed, trials, problem.folder]
    else:
        words = ["study.launch", "--method", problem.method, "--data", problem.data, "--seed", problem.seed]
        words += ["--trials", trials, "--metric", METRIC, "--name", name, "--workspace", problem.folder]
    return [sys.executable, "-m", *map(str, words)]


def _whole_lines(path: Path) -> list[Any]:
    return list(map(json.loads, path.read_text().split("\n")[:-1])) if path.exists() else []


def _finished_trials(name: str, folder: Path) -> list[dict[str, Any]]:
    """In the order in which they ended. Only one that ran every fold has a score."""
    if name == "study":
        trials = [
            {"finished": trial.finished, "score": trial.score if trial.state == "complete" else None}
            | {"params": trial.configuration.params}
            for search in searched_trials(Workspace(folder).study(name).journal)
            for trial in search
        ]
    else:
        trials = _whole_lines(folder / TRIALS_FILE)
    return sorted(trials, key=lambda trial: trial["finished"])


def _reached(trials: Sequence[dict[str, Any]], target: float) -> float:
    return next((trial["finished"] for trial in trials if (trial["score"] or 0) >= target), math.inf)


def _stop(process: psutil.Popen) -> None:
    """Ctrl-C first, so that Ray's folders are removed."""
    family = [process, *process.children(recursive=True)] if process.is_running() else []
    for number in (signal.SIGINT, signal.SIGKILL):
        for member in family:
            with contextlib.suppress(psutil.NoSuchProcess):
                member.send_signal(number)
        family = psutil.wait_procs(family, timeout=8)[1]


def _overhead(name: str, folder: Path, started: float, ends: Sequence[float]) -> dict[str, float]:
    """The seconds until the first fit, and a core's seconds for each trial on anything but fitting.

    The last trials are left out, because they leave cores idle.
    """
    fits = fit_times(Workspace(folder).study(name).path) if name == "study" else _whole_lines(folder / FITS_FILE)
    first, counted = min(began for began, _ in fits), max(len(ends) - usable_cores(), 1)
    fitting = sum(max(min(ended, ends[counted - 1]) - began, 0) for began, ended in fits)
    other = usable_cores() * (ends[counted - 1] - first) - fitting
    return {"start": round(first - started, 1), "trial": round(max(other, 0) / counted, 2)}


def race(name: str, problem: Problem, count: int, stock: Run | None) -> Run:
    started, log = time.time(), problem.folder / "output.txt"
    with log.open("w") as output:
        command = _command(name, problem, ENDLESS if stock else count)
        process = psutil.Popen(command, stdout=output, stderr=subprocess.STDOUT)
    try:
        while not psutil.wait_procs([process], timeout=POLL_SECONDS)[0]:
            if stock and len(trials := _finished_trials(name, problem.folder)) >= count:
                out_of_time = time.time() - started > stock["wall_seconds"]
                if out_of_time or math.isfinite(_reached(trials, stock["validation"])):
                    break
    finally:
        _stop(process)
    trials = _finished_trials(name, problem.folder)
    if len(trials) < count:
        raise RuntimeError(f"{name} ended after {len(trials)} of {count} trials:\n{log.read_text()[-3000:]}")
    winner = max(trials[:count], key=lambda trial: trial["score"] or 0)
    reached = _reached(trials, (stock or {"validation": winner["score"]})["validation"])
    wall_seconds = round(trials[count - 1]["finished"] - started, 1)
    problem.cores = usable_cores()
    if name == "study":
        progress = studys_progress(problem, Workspace(problem.folder).study(name), started)
    else:
        progress = rivals_progress(problem, trials, started)
    handed_over = [each for each in progress if each.searched <= wall_seconds][-1].test_auroc
    to_test_target = seconds_to(progress, stock["handed_over_test_auroc"] if stock else handed_over)
    return {
        "wall_seconds": wall_seconds,
        "seconds_to_target": round(reached - started, 1) if math.isfinite(reached) else None,
        "validation": winner["score"],
        "test_auroc": problem.test_auroc(winner["params"]),
        "seconds_to_test_target": to_test_target if math.isfinite(to_test_target) else None,
        "handed_over_test_auroc": handed_over,
        "handovers": progress,
        "overhead": _overhead(name, problem.folder, started, [trial["finished"] for trial in trials[:count]]),
        "params": winner["params"],
        "seconds_run": round(trials[-1]["finished"] - started, 1),
        "trace": [(round(trial["finished"] - started, 1), trial["score"]) for trial in trials if trial["score"]],
    }


def _spread(values: Sequence[float | None]) -> dict[str, float | None]:
    """A score that was never reached counts as endless time, and shows as null."""
    known = [math.inf if value is None else value for value in values]
    figures = {"median": statistics.median(known), "min": min(known), "max": max(known)}
    return {name: round(value, 4) if math.isfinite(value) else None for name, value in figures.items()}


def summary(seeds: Sequence[dict[str, Run]]) -> dict[str, Any]:
    result: dict[str, Any] = {
        name: {figure: _spread([runs[name][figure] for runs in seeds]) for figure in FIGURES} for name in CONTESTANTS
    }
    for prefix, figure in (("", "seconds_to_target"), ("test_", "seconds_to_test_target")):
        for rival in RIVALS:
            ratios = [
                (runs[rival][figure] or runs[rival]["seconds_run"]) / (runs["study"][figure] or math.inf)
                for runs in seeds
            ]
            result[f"{prefix}speedup_vs_{rival}"] = round(statistics.median(ratios), 2)
            result[f"{prefix}speedups_vs_{rival}_by_seed"] = [round(ratio, 2) for ratio in ratios]
    return result


def _print_table(result: dict[str, Any]) -> None:
    for name in CONTESTANTS:
        cells = [f"{key} {each['median']} ({each['min']} to {each['max']})" for key, each in result[name].items()]
        print(f"{name:7}{', '.join(cells).replace('None', 'never')}")
    for prefix, score in (("", "validation"), ("test_", "test")):
        speedups = (f"{result[f'{prefix}speedup_vs_{rival}']} against {rival}" for rival in RIVALS)
        print(f"Speed-up to the {score} score: {', '.join(speedups)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--method", default="multiview_cnn")
    parser.add_argument("--trials", type=int, default=60)
    parser.add_argument("--seeds", type=int, default=3, help="how many, from 0")
    parser.add_argument(
        "--keep",
        type=Path,
        help="a folder that keeps runs for reuse, whatever code made them",
    )
    parser.add_argument("--json", action="store_true")
    options = parser.parse_args()
    if min(options.trials, options.seeds) < 1 or not options.data.exists():
        parser.error("--trials and --seeds must be 1 or more, and --data must exist")
    data, seeds = options.data.resolve(), []
    for seed in range(options.seeds):
        runs: dict[str, Run] = {}
        for name in CONTESTANTS:
            with tempfile.TemporaryDirectory() as folder:
                kept = (
                    options.keep or Path(folder)
                ) / f"{options.method}-{data.name}-{options.trials}-{seed}-{name}.json"
                if not kept.exists():
                    print(f"Seed {seed}: {name}", file=sys.stderr, flush=True)
                    run = race(
                        name, Problem(options.method, data, seed, Path(folder)), options.trials, runs.get("stock")
                    )
                    kept.parent.mkdir(parents=True, exist_ok=True)
                    kept.write_text(json.dumps(run))
                runs[name] = json.loads(kept.read_text())
        seeds.append(runs)
    result = {"method": options.method, "metric": METRIC, "trials": options.trials, "cores": usable_cores()}
    result |= summary(seeds) | {"runs": seeds}
    if options.json:
        print(json.dumps(result))
    else:
        _print_table(result)


if __name__ == "__main__":
    main()
