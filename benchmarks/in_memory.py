"""Fitting without a store, a search or Ray."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

from pipelines.datasets.load import load_dataset
from pipelines.datasets.options import DataOptions
from pipelines.features.view import Excerpt, View
from pipelines.learning.method import FitContext, Method
from pipelines.protocol.examples import training_windows
from pipelines.protocol.rules import Population, Protocol, Rules, make_protocol
from pipelines.spaces.parameter import Params
from pipelines.spaces.space import Space
from pipelines.store.baseline import Baselines
from pipelines.store.compute import Compute, Job
from pipelines.store.spans import Span, compute_frames, in_parts
from pipelines.store.windows import Baseline, Frames


def protocol_of(data: Path | None, rules: Rules, scratch: Path) -> Protocol:
    return make_protocol(load_dataset(DataOptions(data=data), scratch), rules)


def frames_of(
    population: Population, views: Sequence[View], cores: int, alter: Callable[[Span, Excerpt], None] | None = None
) -> Frames:
    """`alter` may change each span's samples in place, before the views see them."""

    def compute(spans: Sequence[Span], excerpts: list[Excerpt]) -> dict[View, Any]:
        if alter is not None:
            for span, excerpt in zip(spans, excerpts, strict=True):
                alter(span, excerpt)
        return {view: compute_frames(view, excerpts) for view in views}

    parts = Compute(cores).run([Job(spans, partial(compute, spans)) for spans in in_parts(population.spans)])
    frames, baselines = (
        {view: np.concatenate([part[view] for part in parts]) for view in views},
        Baselines.on_demand(population.timelines, Compute(1)),
    )
    return Frames(frames.__getitem__, Baseline(baselines.load, baselines.rows(population.examples)))


def fit(
    space: Space, params: Params, population: Population, frames: Frames, examples: pd.DataFrame, seed: int
) -> Method[Any]:
    """With torch set up as in the product's workers."""
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    method = space.build(params, population.montage)
    method.fit(training_windows(method, frames, examples), FitContext(seed))
    return method
