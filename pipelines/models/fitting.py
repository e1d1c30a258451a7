"""Fitting a configuration on stored frames. This is all that a worker needs to know of a study."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pipelines.features.view import View
from pipelines.learning.method import FitContext, FitError, Method, Montage
from pipelines.models.lag import check_causal
from pipelines.protocol.examples import probabilities, training_windows
from pipelines.spaces.parameter import Params
from pipelines.spaces.space import Space
from pipelines.store.baseline import BaselineOf
from pipelines.store.location import Location
from pipelines.store.stores import Store
from pipelines.store.windows import Baseline, Frames


@dataclass(frozen=True)
class StoredPopulation:
    """A population's examples and the place of its features, which is all that a worker needs of it."""

    name: str
    montage: Montage
    examples: pd.DataFrame
    stores: Location
    spans_key: str
    timelines_key: str
    baseline_rows: NDArray[np.int32]  # for each second of its spans

    def store(self, view: View) -> Store:
        return Store.of(self.stores, view, self.spans_key)

    def baseline_store(self, view: View) -> Store:
        return Store.of(self.stores, BaselineOf(view=view), self.timelines_key)

    def frames(self, node_cache: Path | None = None) -> Frames:
        baseline = Baseline(lambda view: self.baseline_store(view).read(node_cache), self.baseline_rows)
        return Frames(lambda view: self.store(view).read(node_cache), baseline)

    def fit(
        self, space: Space, params: Params, groups: Collection[str], frames: Frames, context: FitContext
    ) -> Method[Any]:
        frames.trim()
        method = space.build(params, self.montage)
        training = self.examples[self.examples["group"].isin(groups)]
        method.fit(windows := training_windows(method, frames, training), context)
        if space.causal and not space.method_space(params).is_built_in:
            check_causal(method, windows)
        return method


def checked_probabilities(method: Method[Any], frames: Frames, examples: pd.DataFrame) -> NDArray[np.float32]:
    """The method's output for the examples. Raises FitError unless all are probabilities."""
    values = probabilities(method, frames, examples)
    if not np.isfinite(values).all():
        raise FitError("Training diverged: the model's output is not finite.")
    if values.min() < 0 or values.max() > 1:
        raise FitError("The model's output is not a probability between 0 and 1.")
    return values
