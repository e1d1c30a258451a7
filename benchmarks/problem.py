"""What the contestants of `time_to_quality` share: data, space, folds, seeds and fitting code."""

import json
import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.in_memory import fit, frames_of, protocol_of
from pipelines.evaluation.fitting import checked_probabilities
from pipelines.evaluation.protocol import Protocol, Rules, sides
from pipelines.evaluation.scoring import curve_of
from pipelines.evaluation.streaming import stream
from pipelines.hashing import derived_seed
from pipelines.learning.method import Method
from pipelines.spaces.loading import load_space
from pipelines.spaces.parameter import Params
from pipelines.spaces.space import Space
from pipelines.store.compute import Compute
from pipelines.store.windows import Frames

METRIC = "auprc"
TRIALS_FILE = "trials.jsonl"


@dataclass
class Problem:
    """Features are computed when first needed, and kept in this process."""

    method: str
    data: Path
    seed: int
    folder: Path
    cores: int = 1
    only: Params | None = None  # the one configuration whose features are needed

    @cached_property
    def space(self) -> Space:
        return load_space(self.method)

    @cached_property
    def protocol(self) -> Protocol:
        return protocol_of(self.data, Rules(seed=self.seed), self.folder)

    @cached_property
    def frames(self) -> Frames:
        (cohort,) = self.protocol.cohorts
        variants = [self.only] if self.only else self.space.view_variants()
        return frames_of(cohort, self.space.views(variants, cohort.montage), self.cores)

    def _fit(self, params: Params, examples: pd.DataFrame, side: int | str) -> Method[Any]:
        return fit(
            self.space, params, self.protocol.cohorts[0], self.frames, examples, derived_seed(self.seed, 0, side)
        )

    def running_scores(self, params: Params) -> Iterator[float]:
        """After each fold, the metric of the out-of-fold predictions so far."""
        (cohort,), (outer_split,) = self.protocol.cohorts, self.protocol.outer_splits
        tables = []
        for fold in range(len(outer_split.folds)):
            training, scored = sides(cohort.examples, outer_split, fold)
            method = self._fit(params, training, fold)
            tables.append(scored.assign(probability=checked_probabilities(method, self.frames, scored)))
            yield curve_of(pd.concat(tables)).ranking_metrics()[METRIC] or 0.0

    def test_auroc(self, params: Params) -> float | None:
        (cohort,), (outer_split,) = self.protocol.cohorts, self.protocol.outer_splits
        method = self._fit(params, cohort.examples[cohort.examples["group"].isin(outer_split.development)], "refit")
        table = stream({"probability": method}, cohort.segments, Compute(self.cores), set(outer_split.test), self.seed)
        return curve_of(table).ranking_metrics()["auroc"]

    def record(self, params: Params, score: float | None) -> None:
        with (self.folder / TRIALS_FILE).open("a") as file:
            file.write(json.dumps({"finished": time.time(), "score": score, "params": params}) + "\n")
