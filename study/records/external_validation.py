"""evaluation.json: how a saved model did on other recordings."""

from typing import Any

from pipelines.datasets.options import Task
from study.records.record import Record, RecordFile, omitted_if_none
from study.records.result import (
    CalibrationFigures,
    DatasetSummary,
    Figures,
    Intervals,
    OperatingCurves,
    StoredRule,
    Subgroup,
)


class ModelSummary(Record):
    """The model that was applied."""

    name: str  # of its study or its folder
    kind: str  # model or ensemble
    methods: list[str]
    task: Task
    simulated: bool
    fingerprint: str

    @property
    def title(self) -> str:
        return f"{'ensemble' if self.kind == 'ensemble' else 'best trial'} of {self.name}"


class ExternalValidation(RecordFile):
    """The whole of evaluation.json."""

    name: str
    model: ModelSummary
    dataset: DatasetSummary
    metrics: Figures
    intervals: Intervals
    interval_note: str
    undefined: dict[str, str]
    threshold: float
    event_rule: StoredRule | None
    max_false_alarms: float | None = omitted_if_none()
    operating_curve: OperatingCurves | None = omitted_if_none()
    szcore: dict[str, Any] | None = omitted_if_none()
    calibration: CalibrationFigures | None = omitted_if_none()
    subgroups: list[Subgroup] | None = omitted_if_none()
    by_subject: dict[str, Figures]
    by_dataset: dict[str, Figures] | None = omitted_if_none()
    intervals_by_dataset: dict[str, Intervals] | None = omitted_if_none()
    trained_on: list[str]  # the recordings that the model has seen
    unannotated: list[str] | None = omitted_if_none()  # those that were only taken to be free of seizures
    baselines: dict[str, list[str]] | None = omitted_if_none()  # the recordings that each subject's came from
    warnings: list[str]  # those that bear on the figures
    notes: list[str]  # the others
    versions: dict[str, str]
    finished: float  # seconds since 1970
