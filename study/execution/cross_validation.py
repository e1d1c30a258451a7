"""The folds that trials run on, and what each fitted fold leaves in the study's storage."""

import io
import json
import os
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pipelines.errors import StudyError
from pipelines.evaluation.clock import with_clock_baseline
from pipelines.evaluation.fitting import StoredPopulation
from pipelines.evaluation.protocol import sides
from pipelines.evaluation.splits import OuterSplit
from pipelines.store.location import Location
from study.search.journal import Configuration


@dataclass(frozen=True)
class FoldResult:
    """One configuration's predictions for the validation examples of one fold."""

    probabilities: NDArray[np.float32]
    notes: dict[str, Any]  # seconds, fits, node, device, curves, caps; or the error


@dataclass(frozen=True)
class CrossValidation:
    """The examples and folds that the trials of one search run on."""

    populations: list[StoredPopulation]
    outer_split: OuterSplit
    results: Location

    def scored(self, fold: int) -> pd.DataFrame:
        """The examples that a fold validates on."""
        tables = [
            with_clock_baseline(*sides(population.examples, self.outer_split, fold)) for population in self.populations
        ]
        return pd.concat([table for table in tables if len(table)], ignore_index=True)

    def _file(self, configuration: Configuration, fold: int) -> Location:
        return self.results / f"{configuration.key}-{fold}.npz"

    def save(self, configuration: Configuration, fold: int, result: FoldResult) -> None:
        content = io.BytesIO()
        np.savez(content, probabilities=result.probabilities, notes=json.dumps(result.notes))
        self._file(configuration, fold).write(content.getvalue())

    def load(self, configuration: Configuration, fold: int) -> FoldResult | None:
        content = self._file(configuration, fold).read()
        if not content:
            return None
        with np.load(io.BytesIO(content)) as saved:
            return FoldResult(saved["probabilities"], json.loads(saved["notes"].item()))

    def out_of_fold(self, configuration: Configuration) -> pd.DataFrame:
        """Every validation example, with its `fold` and the `probability` that the fold's model gave it."""
        tables = []
        for fold in range(len(self.outer_split.folds)):
            if (result := self.load(configuration, fold)) is None:
                raise StudyError(
                    f"{self._file(configuration, fold)} is missing. Restore it, or start under a new --name."
                )
            tables.append(self.scored(fold).assign(probability=result.probabilities, fold=fold))
        return pd.concat(tables, ignore_index=True)


@dataclass
class StoredCheckpoints:
    """A long fit's progress, kept in the study's storage so that another worker can take it up."""

    folder: Location
    interval_seconds: float = float(os.environ.get("STUDY_CHECKPOINT_SECONDS", 60))

    def load(self, stage: str) -> bytes | None:
        return (self.folder / f"{stage}.pt").read()

    def save(self, stage: str, content: bytes) -> None:
        (self.folder / f"{stage}.pt").write(content)
