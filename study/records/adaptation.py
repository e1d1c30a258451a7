"""adaptation.json: how a model was fitted to other recordings, and whether that helped."""

from typing import Literal

from study.records.external_validation import ModelSummary
from study.records.record import Record, RecordFile
from study.records.result import DatasetSummary, Figures, Intervals, StoredRule

Change = Literal["none", "threshold", "fine-tuned"]


class Checked(Record):
    """A model's figures on what it did not adapt on."""

    metrics: Figures
    intervals: Intervals
    event_rule: StoredRule | None


class Adaptation(RecordFile):
    """The whole of adaptation.json."""

    parent: ModelSummary
    model: ModelSummary
    dataset: DatasetSummary
    labelled: bool  # whether seizures were known. If not, every alarm counts as false
    max_false_alarms: float | None
    checked_on: Literal["other subjects", "later hours"]
    before: Checked
    after: dict[Change, Checked]  # each change that was tried
    change: Change  # the one that the folder holds
    adapted_on: list[str]  # recordings
    to_review: int | None  # stretches in review.csv
    warnings: list[str]
    versions: dict[str, str]
    finished: float  # seconds since 1970
