"""The contestants of `equal_time` as real processes, each from an empty folder."""

import json
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from benchmarks.problem import FITS_FILE, TRIALS_FILE, Problem
from benchmarks.rival_trials import METRIC
from benchmarks.start_up import fit_times
from pipelines.metrics.curve import RANKING_METRICS, curve_of
from study.machines.local_ray import usable_cores
from study.search.journal import Configuration, searched_trials
from study.search.trial_queue import ENDLESS
from study.workspace import Workspace

Row = dict[str, Any]


def _run(*words: object) -> tuple[float, float]:
    """When the module started and ended."""
    started = time.time()
    done = subprocess.run([sys.executable, "-m", *map(str, words)], capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(done.stderr[-3000:])
    return started, time.time()


def _lines(path: Path) -> list[Any]:
    return list(map(json.loads, path.read_text().splitlines()))


def _overhead(fits: Sequence[tuple[float, float]], started: float, ends: Sequence[float], end: float) -> Row:
    """As the fields of `Overhead`. The last trials are left out, because they leave cores idle."""
    first, counted = min(began for began, _ in fits), max(len(ends) - usable_cores(), 1)
    last = sorted(ends)[counted - 1]
    other = usable_cores() * (last - first) - sum(max(min(ended, last) - began, 0) for began, ended in fits)
    return {"start": first - started, "trial": max(other, 0) / counted, "end": end}


def run_study(problem: Problem, limit: Sequence[object]) -> Row:
    """A whole launch, to its report. `limit` is --trials or --timeout with its value."""
    options = ["--method", problem.method, "--seed", problem.seed, "--metric", METRIC, *limit]
    options += ["--data", problem.data] if problem.data else []
    started, ended = _run("study.launch", *options, "--name", "study", "--workspace", problem.folder)
    folder = Workspace(problem.folder).study("study")
    result, ends = folder.finished_result(), [trial.finished for trial in searched_trials(folder.journal)[0]]
    test = result.evaluation(result.role("recommended")).test
    row = {"seconds": ended - started, "trials": len(ends), **{name: test[name] for name in RANKING_METRICS}}
    return row | _overhead(fit_times(folder.path), started, ends, ended - max(ends))


def run_rival(name: str, problem: Problem, trials: int | None, times: Sequence[float]) -> list[Row]:
    """One run, and the best trial that it could have refitted by each of the times."""
    arguments = [name, problem.method, problem.seed, trials or ENDLESS, max(times), problem.folder]
    started, _ = _run("benchmarks.rivals", *arguments, *filter(None, [problem.data]))
    finished, fits, rows = _lines(problem.folder / TRIALS_FILE), _lines(problem.folder / FITS_FILE), []
    problem.cores = usable_cores()
    for limit in times:
        own = [each for each in finished if each["finished"] - started <= limit]
        for best in sorted((each for each in own if each["score"]), key=lambda each: -each["score"]):
            table, refit = problem.refit_and_test(Configuration(best["params"]))
            if best["finished"] - started + refit <= limit:
                break
        else:
            raise RuntimeError(f"{name} has no model after {limit:.0f} s.")
        ends = [each["finished"] for each in own]
        row = {"seconds": min(max(ends) - started + refit, limit), "trials": len(own)}
        rows.append(row | curve_of(table).ranking_metrics() | _overhead(fits, started, ends, refit))
    return rows
