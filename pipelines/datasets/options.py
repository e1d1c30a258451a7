"""What a user can say about their data."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

Task = Literal["detection", "prediction"]


@dataclass(frozen=True)
class DataOptions:
    data: Path | None = None
    dataset: str | None = None  # recognised from the path when None
    annotations: Path | None = None
    subjects: tuple[str, ...] = ()
    channels: tuple[str, ...] = ()
    sampling_rate: float | None = None
    seizure_labels: tuple[str, ...] = ()
    bonn_sets: str | None = None
    skip_bad: bool = False
    task: Task = "detection"
