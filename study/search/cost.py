"""How long a configuration would take to fit."""

from collections.abc import Sequence

import numpy as np

from study.search.axis import Array
from study.search.journal import TrialRecord


def relative_seconds(trials: Sequence[TrialRecord], points: Array, wanted: Array) -> Array:
    """A fold's time at `wanted` over the usual one: a ridge regression of its logarithm, as each size multiplies it."""
    timed = [row for row, trial in enumerate(trials) if trial.folds]
    seconds = np.log([1e-3 + np.mean([fold.seconds for fold in trials[row].folds]) for row in timed])
    centre = points[timed].mean(axis=0)
    inputs = points[timed] - centre
    slopes = np.linalg.solve(inputs.T @ inputs + 0.1 * np.eye(len(centre)), inputs.T @ seconds)
    return np.exp((wanted - centre) @ slopes)
