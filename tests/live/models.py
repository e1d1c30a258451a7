"""Small trained models of any method, and signal with every kind of fault."""

from dataclasses import replace
from functools import cache

import numpy as np

from pipelines.learning.method import FitContext
from pipelines.metrics.events import EventRule
from pipelines.metrics.operating_point import OperatingPoint
from pipelines.models.lag import lag_of
from pipelines.models.model import Fit, Member, Model
from pipelines.models.predictor import Predictor
from pipelines.protocol.rules import EVERYONE
from pipelines.store.compute import Compute
from tests.methods.cohort import cohort_of, read_by, shortened, space_of

CHANNELS = ("C0", "C1", "C2")
RATE = 128


def signal(rate, seconds=130, seed=0):
    random = np.random.default_rng(seed)
    times = np.arange(round(seconds * rate)) / rate
    loudness = 1 + 0.5 * np.sin(times / 7)
    return 20 * loudness * random.normal(size=(3, len(times))) + 150 * np.sin(33 * times) * (times % 40 > 22)


def with_faults(samples, rate):
    """A gap, a flat stretch with a short run beside it, and an electrode that is lost for a while."""
    samples = samples.copy()
    for rows, start, stop, value in ((..., 70.4, 75.1, np.nan), (..., 79, 82, 0), (0, 95, 110, np.nan)):
        samples[rows, round(start * rate) : round(stop * rate)] = value
    return samples


@cache
def predictor_of(name, causal, **changes):
    """Its threshold is such that some of `signal` is flagged and some is not."""
    space, cohort = space_of(name), cohort_of(len(CHANNELS), RATE)
    space = space.as_causal() if causal else space
    params = shortened(space.reference()) | changes
    method = space.build(params, cohort.montage)
    method.fit(read_by(method, replace(cohort.training, causal=causal)), FitContext(0))
    rule = EventRule(4, 0, 3, lag_of([method]) if causal else None)
    members = [Member(space, params, [Fit.of(EVERYONE, method)])]

    def at(rule):
        model = Model(members, (), OperatingPoint(0.5, rule), "detection", None, True)
        return Predictor(model, name, Compute(1), lambda warning: None)

    heights = np.unique(rule.heights(at(rule).predict(signal(RATE), RATE, CHANNELS)["probability"].to_numpy()))
    middle = heights[len(heights) // 3 : 2 * len(heights) // 3 + 2]
    widest = np.diff(middle).argmax()
    return at(replace(rule, threshold=middle[widest : widest + 2].mean()))
