"""What workers are told about a study, and the results of single folds that they leave in its storage."""

import io
import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pipelines.errors import StudyError
from pipelines.evaluation.fitting import StoredCohort
from pipelines.evaluation.protocol import sides
from pipelines.evaluation.splits import Round
from pipelines.spaces.space import Space
from pipelines.store.location import Location
from study.search.journal import Candidate


@dataclass(frozen=True)
class FoldResult:
    probabilities: NDArray[np.float32]
    notes: dict[str, Any]  # seconds, fits, node, device, curves; or the error


@dataclass(frozen=True)
class Course:
    """The examples and folds that the trials of one search run on."""

    cohorts: list[StoredCohort]
    round: Round
    results: Location

    def scored(self, fold: int) -> pd.DataFrame:
        return pd.concat([sides(cohort.examples, self.round, fold)[1] for cohort in self.cohorts], ignore_index=True)

    def _file(self, candidate: Candidate, fold: int) -> Location:
        return self.results / f"{candidate.key}-{fold}.npz"

    def save(self, candidate: Candidate, fold: int, result: FoldResult) -> None:
        content = io.BytesIO()
        np.savez(content, probabilities=result.probabilities, notes=json.dumps(result.notes))
        self._file(candidate, fold).write(content.getvalue())

    def load(self, candidate: Candidate, fold: int) -> FoldResult | None:
        content = self._file(candidate, fold).read()
        if not content:
            return None
        with np.load(io.BytesIO(content)) as saved:
            return FoldResult(saved["probabilities"], json.loads(saved["notes"].item()))

    def out_of_fold(self, candidate: Candidate) -> pd.DataFrame:
        tables = []
        for fold in range(len(self.round.folds)):
            if (result := self.load(candidate, fold)) is None:
                raise StudyError(f"{self._file(candidate, fold)} is missing. Restore it, or start under a new --name.")
            tables.append(self.scored(fold).assign(probability=result.probabilities))
        return pd.concat(tables, ignore_index=True)


@dataclass(frozen=True)
class Assignment:
    space: Space
    courses: Mapping[str, Course]
    metric: str
    max_false_alarms: float | None
    seed: int
    on_cluster: bool


@dataclass
class StoredCheckpoints:
    folder: Location
    interval_seconds: float = float(os.environ.get("STUDY_CHECKPOINT_SECONDS", 60))

    def load(self, stage: str) -> bytes | None:
        return (self.folder / f"{stage}.pt").read()

    def save(self, stage: str, content: bytes) -> None:
        (self.folder / f"{stage}.pt").write(content)
