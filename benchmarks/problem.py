"""What the contestants of `equal_time` share: data, space, folds, seeds and fitting code."""

import json
import time
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.in_memory import fit, frames_of, protocol_of
from benchmarks.processes import timed
from pipelines.hashing import derived_seed
from pipelines.learning.method import Method
from pipelines.models.fitting import checked_probabilities
from pipelines.models.model import Fit, Member
from pipelines.models.scoring import RestoredMembers, score_segments
from pipelines.protocol.rules import Protocol, Rules, sides
from pipelines.spaces.loading import load_space
from pipelines.spaces.parameter import Params
from pipelines.spaces.space import Space
from pipelines.store.baseline import Baselines
from pipelines.store.compute import Compute
from pipelines.store.windows import Frames
from study.search.journal import Configuration

TRIALS_FILE, FITS_FILE = "trials.jsonl", "fits.jsonl"


@dataclass
class Problem:
    """Features are computed when first needed, and kept in this process."""

    method: str
    data: Path | None
    seed: int
    folder: Path
    cores: int = 1
    _tested: dict[str, tuple[pd.DataFrame, float]] = field(default_factory=dict)

    @cached_property
    def space(self) -> Space:
        return load_space(self.method)

    @cached_property
    def protocol(self) -> Protocol:
        return protocol_of(self.data, Rules(seed=self.seed), self.folder)

    @cached_property
    def frames(self) -> Frames:
        (population,) = self.protocol.populations
        return frames_of(population, self.space.views(self.space.view_variants(), population.montage), self.cores)

    @property
    def folds(self) -> int:
        return len(self.protocol.outer_splits[0].folds)

    def _fit(self, configuration: Configuration, examples: pd.DataFrame, side: int | str) -> Method[Any]:
        seed = derived_seed(self.seed, configuration.repeat, side)
        return fit(self.space, configuration.params, self.protocol.populations[0], self.frames, examples, seed)

    def _log(self, name: str, entry: object) -> None:
        with (self.folder / name).open("a") as file:
            file.write(json.dumps(entry) + "\n")

    def validate(self, params: Params, fold: int) -> pd.DataFrame:
        """The examples of one fold, with the probabilities of a model that was fitted on the others."""
        (population,), (outer_split,), frames = self.protocol.populations, self.protocol.outer_splits, self.frames
        began, (training, scored) = time.time(), sides(population.examples, outer_split, fold)
        try:
            method = self._fit(Configuration(params), training, fold)
            return scored.assign(probability=checked_probabilities(method, frames, scored))
        finally:
            self._log(FITS_FILE, (began, time.time()))

    def refit_and_test(self, configuration: Configuration) -> tuple[pd.DataFrame, float]:
        """The test examples with their probabilities, and the seconds that the refit took."""
        if configuration.key not in self._tested:
            (population,), (outer_split,) = self.protocol.populations, self.protocol.outer_splits
            self.frames  # noqa: B018
            training = population.examples[population.examples["group"].isin(outer_split.development)]
            with threadpool_limits(1):
                seconds, method = timed(lambda: self._fit(configuration, training, "refit"))
            member = Member.of(self.space, configuration.params, [Fit.of(population.name, method)])
            restored, tested = RestoredMembers([member], population.name), set(outer_split.test)
            compute, baselines = Compute(self.cores), Baselines.on_demand(population.timelines, Compute(1))
            table, (probabilities,) = score_segments(
                restored, population.segments, compute, baselines, tested, self.seed
            )
            self._tested[configuration.key] = table.assign(probability=probabilities), seconds
        return self._tested[configuration.key]

    def record(self, params: Params, score: float | None) -> None:
        self._log(TRIALS_FILE, {"finished": time.time(), "score": score, "params": params})
