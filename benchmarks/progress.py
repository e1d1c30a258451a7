"""The test score of the model that a contestant would hand over, against time."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

NO_MODEL = 0.5  # the AUROC of a guess


class Handover(NamedTuple):
    """What a contestant has if it stops after a trial."""

    searched: float  # seconds until that trial ended
    ready: float  # and until its model is refitted
    test_auroc: float


Progress = Sequence[Handover]


def refit_seconds(fits: Iterable[float], cores: int) -> float:
    """How long these fits take side by side, the slowest first."""
    loads = np.zeros(cores)
    for seconds in sorted(fits, reverse=True):
        loads[loads.argmin()] += seconds
    return float(loads.max())


def seconds_to(progress: Progress, target: float) -> float:
    return min((each.ready for each in progress if each.test_auroc >= target), default=math.inf)


def score_at(progress: Progress, times: NDArray[np.floating]) -> NDArray[np.float64]:
    """That of the latest model that is ready at each time."""
    scores = np.full(len(times), NO_MODEL)
    for each in progress:
        scores[times >= each.ready] = each.test_auroc
    return scores
