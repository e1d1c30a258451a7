"""study.json: what defines a study, and the options that repeat it."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import Field

from pipelines.datasets.options import Task
from pipelines.metrics.operating_point import OperatingPointPolicy
from pipelines.models.cost import Cost
from pipelines.ownership import write_atomically
from pipelines.protocol.clips import PredictionTimes
from pipelines.protocol.rules import is_leaky
from pipelines.protocol.segments import Split, has_a_model_a_subject
from pipelines.spaces.documents import Documents
from pipelines.spaces.space import Space
from study.options import ModelName
from study.records.record import Record, RecordFile, omitted_if_none
from study.records.result import Seconds


def flattened(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The leaves of nested mappings, under dotted names."""
    for name, value in settings.items():
        if isinstance(value, Mapping):
            yield from flattened(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value


class StudySettings(Record):
    """Whatever would make earlier trials incomparable with new ones.

    Folders are named by a hash of these, so a new field must be left out while it has the value of older studies.
    """

    method: str
    method_class: str = Field(alias="class")
    code: str | None  # a hash of the user's own file
    checkpoints: list[str] | None = omitted_if_none()  # the SHA-256 of each that it reads
    parameters: dict[str, dict[str, Any]]
    dataset: str
    recordings: int
    channels: int
    data_fingerprint: str
    metric: str
    max_false_alarms: float | None
    task: Task
    split: Split
    folds: int
    seed: int
    test_subjects: list[str]
    nested: bool
    background_minutes: float
    prediction_seconds: PredictionTimes | None = omitted_if_none()
    rules_version: int = Field(1, exclude_if=lambda version: version == 1)
    gap_hours: float | None = omitted_if_none()
    # Trials stay comparable under another sampler or pruner, but the study could then not say which it used.
    sampler: str = Field("default", exclude_if=lambda name: name == "default")  # of an object, its class's name
    no_racing: bool = Field(False, exclude_if=lambda flag: not flag)
    no_mining: bool = Field(False, exclude_if=lambda flag: not flag)
    causal: bool = Field(False, exclude_if=lambda flag: not flag)
    max_megabytes: float | None = omitted_if_none()
    max_scoring_seconds: float | None = omitted_if_none()

    @property
    def limit(self) -> Cost:
        return Cost(self.max_megabytes, self.max_scoring_seconds)

    @property
    def leaky(self) -> bool:
        return is_leaky(self.split, self.rules_version)

    @property
    def operating_point_policy(self) -> OperatingPointPolicy:
        return OperatingPointPolicy(self.max_false_alarms, has_a_model_a_subject(self.split) and self.rules_version > 1)

    @property
    def default_model(self) -> ModelName:
        """Programs that were written for a study of release 0.1.0 or 0.2.0 expect its best trial."""
        return "recommended" if self.rules_version >= 3 else "best"

    def changes_since(self, earlier: "StudySettings") -> list[str]:
        old, new = dict(flattened(earlier.to_dict())), dict(flattened(self.to_dict()))
        changed = [name for name in old | new if old.get(name) != new.get(name)]
        return [f"{name} was {old.get(name)!r}, now {new.get(name)!r}" for name in changed]


class StudyRecord(RecordFile):
    """The whole of study.json."""

    id: str
    created: float  # seconds since 1970
    stores: list[str]
    settings: StudySettings
    trials: int | None  # None searches until the timeout
    command: str
    storage: str | None
    space: Space
    data: dict[str, Any]  # the fields of `Data`, with absolute paths
    search: dict[str, Any]  # the same of `Search`
    simulated: bool
    # The built-in YAML files that the space was made from. Release 0.1.0 did not record them.
    built_in_spaces: Documents | None = omitted_if_none()
    # The values of --set with which its first launch lengthened the training.
    longer_training: list[str] | None = omitted_if_none()
    tracking_uri: str | None = omitted_if_none()  # of the last launch, without its password
    seconds: Seconds = Seconds()

    def write(self, path: Path) -> None:
        """A working file: each write is of what has just been read from it."""
        write_atomically(path, self.to_json())
