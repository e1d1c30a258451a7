"""What a worker is told of a study, and what each fitted fold leaves in the study's storage."""

import io
import json
import os
import re
import uuid
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pipelines.errors import StudyError
from pipelines.metrics.forewarning import with_clock_baseline
from pipelines.metrics.operating_point import OperatingPointPolicy
from pipelines.models.cost import Cost
from pipelines.models.fitting import StoredPopulation
from pipelines.models.model import MODEL_FORMAT, Member
from pipelines.protocol.rules import sides
from pipelines.protocol.splits import OuterSplit
from pipelines.spaces.space import Space
from pipelines.store.location import Location
from study.search.journal import Configuration


@dataclass(frozen=True)
class FoldResult:
    """One configuration's predictions for the validation examples of one fold."""

    probabilities: NDArray[np.float32]
    notes: dict[str, Any]  # seconds, fits, node, device, curves, caps and cost; or the error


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

    def _model_file(self, configuration: Configuration, fold: int) -> Location:
        return self.results / f"{configuration.key}-{fold}.zip"

    def save_fold_model(self, configuration: Configuration, fold: int, member: Member) -> None:
        content = io.BytesIO()
        with zipfile.ZipFile(content, "w") as archive:
            for name, each in member.files({"format": MODEL_FORMAT}).items():
                archive.writestr(name, each)
        self._model_file(configuration, fold).write(content.getvalue())

    def has_fold_models(self, configuration: Configuration) -> bool:
        """Releases 0.1.0 and 0.2.0 kept none."""
        stored = self.results.sizes()
        return all(self._model_file(configuration, fold).name in stored for fold in range(len(self.outer_split.folds)))

    def fold_model(self, configuration: Configuration, fold: int) -> Member:
        """What gave a complete trial's predictions for this fold."""
        try:
            return Member.read(zipfile.Path(io.BytesIO(self._model_file(configuration, fold).read() or b"")))
        except zipfile.BadZipFile:
            raise StudyError(
                f"{self._model_file(configuration, fold)} is damaged. Remove it, and run the same command again."
            ) from None

    def keep_fold_models_of(self, configurations: Sequence[Configuration]) -> None:
        """Remove the others'. A worker stores each, since it cannot know whether its trial will complete."""
        keys = {configuration.key for configuration in configurations}
        for name in self.results.sizes():
            if (found := re.fullmatch(r"([0-9a-f]{16})-\d+\.zip", name)) and found[1] not in keys:
                (self.results / name).remove()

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


@dataclass(frozen=True)
class Objective:
    """All that is needed to score a configuration: the method, the folds and the metric."""

    space: Space
    cross_validations: Mapping[str, CrossValidation]  # by the name of the search
    metric: str
    operating_point_policy: OperatingPointPolicy
    seed: int
    on_cluster: bool
    varies_few: bool = False  # its configurations differ in a parameter or two, and so share most stages
    keeps_fold_models: bool = False
    limit: Cost = Cost()
    id: str = field(default_factory=lambda: uuid.uuid4().hex)
