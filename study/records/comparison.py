"""comparison.json: finished studies compared subject by subject."""

from study.records.record import ConfidenceInterval, Record, RecordFile, omitted_if_none


class ComparedStudy(Record):
    """One study's test score and cost."""

    study: str
    method: str
    mean: float  # over subjects
    pooled: float | None
    pooled_interval: ConfidenceInterval | None
    split_by_subject: float | None
    trials: int
    fits: int
    fitting_seconds: float
    total_seconds: float
    model_bytes: int
    model: str = "best"
    interval_note: str | None = None
    clock_auroc: float | None = None  # of prediction's baseline that reads no EEG, as a mean over subjects


class PairedDifference(Record):
    """How much higher the first study scores than the second, on the same subjects."""

    first: str
    second: str
    difference: float
    interval: ConfidenceInterval | None
    p_value: float
    better: int
    worse: int
    p_holm: float
    significant: bool
    interval_note: str | None = None


class Comparison(RecordFile):
    """The whole of comparison.json."""

    metric: str
    dataset: str
    simulated: bool
    leaky: bool
    marks: list[str]
    unit: str
    compared: int
    studies: list[ComparedStudy]
    by_subject: dict[str, dict[str, float | None]]  # subject -> study -> score
    pairs: list[PairedDifference]
    notes: list[str]
    folder: str | None = omitted_if_none()  # returned to the caller, and not stored
