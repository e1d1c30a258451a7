"""What a user can say about their data."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal, get_args

from pipelines.errors import unknown_name

Task = Literal["detection", "prediction"]
TableTimes = Literal["elapsed", "clock"]  # h:mm:ss from the start of the recording, or the time of day


def check_task(task: str) -> None:
    if task not in get_args(Task):
        raise unknown_name("--task", task, get_args(Task))


@dataclass(frozen=True)
class DataOptions:
    """Which recordings to read, and how."""

    data: Path | None = None
    dataset: str | None = None  # recognised from the path when None
    annotations: Path | None = None
    subjects: tuple[str, ...] = ()
    channels: tuple[str, ...] = ()
    sampling_rate: float | None = None
    seizure_labels: tuple[str, ...] = ()
    table_times: TableTimes | None = None
    default_duration: float | None = None  # of a seizure whose end is not marked
    bonn_sets: str | None = None
    skip_bad: bool = False
    task: Task = "detection"
