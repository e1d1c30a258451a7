"""How much sooner this product reached `stock`'s final test score, over many replayed races."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from benchmarks.progress import score_at, seconds_to
from benchmarks.replay.race import Run
from benchmarks.rival_trials import CONTESTANTS, RIVALS

RESAMPLES = 2000
Races = Sequence[Sequence[Mapping[str, Run]]]  # by test set and seed
Array = NDArray[np.float64]


def _speedups(times: Array, given: Array) -> Array:
    """From (..., contestants) seconds. A rival that never got there counts the time that it was given."""
    return np.where(np.isfinite(times), times, given)[..., :-1] / times[..., -1:]


def _finite(value: float) -> float | None:
    return round(float(value), 2) if math.isfinite(value) else None


def summary(races: Races) -> dict[str, Any]:
    """Two ways. `each_race` is the median over races. `mean_score` times the mean of all the races' test scores.

    The 95% intervals resample the test sets, and the seeds within each.
    """
    flat = [runs for same in races for runs in same]
    targets = np.array([runs["stock"].progress[-1].test_auroc for runs in flat])
    given = np.array([[runs[name].seconds for name in CONTESTANTS] for runs in flat])
    times = np.array(
        [
            [seconds_to(runs[name].progress, target) for name in CONTESTANTS]
            for runs, target in zip(flat, targets, strict=True)
        ]
    )
    last = max(each.ready for runs in flat for run in runs.values() for each in run.progress)
    clock = np.arange(0, last + 1, 0.5)
    scores = np.array([[score_at(runs[name].progress, clock) for name in CONTESTANTS] for runs in flat])

    def each_race(rows: NDArray[np.int64]) -> tuple[Array, Array]:
        return np.median(times[rows], axis=0), np.median(_speedups(times[rows], given[rows]), axis=0)

    def mean_score(rows: NDArray[np.int64]) -> tuple[Array, Array]:
        reached = scores[rows].mean(axis=0) >= targets[rows].mean() - 1e-12
        seconds = np.where(reached.any(axis=1), clock[reached.argmax(axis=1)], np.inf)
        return seconds, _speedups(seconds, given[rows].mean(axis=0))

    random, (tests, seeds) = np.random.default_rng(0), (len(races), len(races[0]))
    draws = seeds * random.integers(tests, size=(RESAMPLES, tests, 1)) + random.integers(
        seeds, size=(RESAMPLES, tests, seeds)
    )
    result: dict[str, Any] = {
        "races": len(flat),
        "final_test_auroc": dict(zip(CONTESTANTS, scores[:, :, -1].mean(axis=0).round(3).tolist(), strict=True)),
    }
    for measure in (each_race, mean_score):
        seconds, speedups = measure(np.arange(len(flat)))
        intervals = np.percentile([measure(rows.ravel())[1] for rows in draws], [2.5, 97.5], axis=0).T
        result[measure.__name__] = {"seconds": dict(zip(CONTESTANTS, map(_finite, seconds), strict=True))} | {
            f"speedup_vs_{rival}": {"value": _finite(value), "interval": list(map(_finite, interval))}
            for rival, value, interval in zip(RIVALS, speedups, intervals, strict=True)
        }
    return result
