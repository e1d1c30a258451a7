"""result.json: what a finished study found."""

from typing import Annotated, Any, get_args

from pydantic import Field, PlainSerializer

from pipelines.datasets.options import Task
from pipelines.errors import InputError, unknown_name
from pipelines.metrics.events import EventRule
from pipelines.metrics.operating_point import OperatingPoint
from pipelines.metrics.scores import Parts, curve_of_parts
from pipelines.models.cost import Cost
from pipelines.protocol.clips import PredictionTimes
from pipelines.protocol.segments import Split, has_a_model_a_subject, scatters_examples
from pipelines.spaces.parameter import Params
from study.options import ModelName
from study.records.record import ConfidenceInterval, Record, RecordFile, omitted_if_none

Figures = dict[str, int | float | None]  # by metric; counts of seizures stay whole numbers
Intervals = dict[str, ConfidenceInterval | None]
StoredRule = Annotated[EventRule, PlainSerializer(EventRule.to_json)]


class DatasetSummary(Record):
    """The recordings that a study ran on."""

    name: str
    simulated: bool
    subjects: int | None
    recordings: int
    seizures: int
    seizure_seconds: int | float
    seconds: float
    # Releases 0.1.0 and 0.2.0 wrote none of these three. The last two have [start, end] in seconds, by recording.
    seconds_without_signal: int | None = omitted_if_none()
    without_signal: dict[str, list[list[int]]] | None = omitted_if_none()
    unscorable_seizures: dict[str, list[list[float]]] | None = omitted_if_none()
    channels: list[str]
    sampling_rate: int | float | None
    fingerprint: str


class ProtocolSummary(Record):
    """Which groups were in which fold, and which were tested."""

    split: Split
    folds: list[list[str]]  # the outer folds, if nested
    test: list[str]
    group: str  # subject, file, seizure or hour, or random draw
    leaky: bool
    nested: bool
    seed: int
    times_tested: int
    background_sampled: bool
    left_out: dict[str, str]  # subject -> reason
    gap_hours: float | None = omitted_if_none()  # between the sides of a split in time
    without_gap: list[str] | None = omitted_if_none()  # the subjects who could not be given it
    preset: str | None = omitted_if_none()  # the paper's protocol, and how this one relates to it
    prediction_seconds: PredictionTimes | None = omitted_if_none()
    max_false_alarms: float | None = omitted_if_none()
    max_megabytes: float | None = omitted_if_none()
    max_scoring_seconds: float | None = omitted_if_none()

    @property
    def limit(self) -> str:
        """In words; empty if there is none."""
        return str(Cost(self.max_megabytes, self.max_scoring_seconds))

    @property
    def per_subject(self) -> bool:
        return has_a_model_a_subject(self.split)

    @property
    def scattered(self) -> bool:
        return scatters_examples(self.split)


class TrialCounts(Record):
    """The finished trials by state, and the models that they fitted."""

    complete: int
    pruned: int
    failed: int
    fits: int

    @property
    def finished(self) -> int:
        return self.complete + self.pruned + self.failed


class UndefinedFigures(Record):
    """Why figures are null, by metric."""

    validation: dict[str, str]
    test: dict[str, str]


class _TrialFigures(Record):
    trial: int
    params: Params
    validation: Figures
    test: Figures

    @property
    def figures_by_side(self) -> dict[str, Figures]:
        return {"validation": self.validation, "test": self.test}


class FailedEvaluation(_TrialFigures):
    """A trial that could not be tested. All its figures are null."""

    error: str


class OwnOperatingPoint(Record):
    """The threshold and event rule of one subject's model."""

    threshold: float
    event_rule: StoredRule | None


class OperatingCurves(Record):
    """Seizures found against false alarms, from the highest threshold down. Only `validation` ever chooses a point."""

    validation: list[Figures]  # empty where each subject has a curve of their own, or the model kept none
    test: list[Figures]

    @classmethod
    def of(cls, point: OperatingPoint, tested: Parts) -> "OperatingCurves | None":
        validation = [] if point.by_subject else list(point.curve)
        return cls(validation=validation, test=curve_of_parts(tested)) if point.events else None


class Reliability(Record):
    """The Brier score of an output, and the bins of its reliability diagram."""

    brier: float
    bins: list[dict[str, int | float]]  # examples, predicted, observed


class CalibrationFigures(Record):
    """On the test set. A model of release 0.1.0 or 0.2.0, or a fine-tuned one, has no calibrated output."""

    positive_share: float
    raw: Reliability
    calibrated: Reliability | None


class Subgroup(Record):
    """Test figures of some of the subjects, or some of the seizures. A small group has only its counts."""

    by: str  # a column of the table of subjects, `seizure type` or `seizure length`
    group: str
    subjects: int
    seizures: int
    seizures_found: int  # in prediction, those that were warned of
    found_interval: ConfidenceInterval | None  # of their share
    false_alarms: int | None = None
    hours: float | None = None
    false_alarms_per_day: float | None = None
    rate_interval: ConfidenceInterval | None = None
    auroc_by_subject: float | None = None
    p_values: dict[str, float] = Field(default_factory=dict)  # against the rest, corrected for all the groups' tests
    weaker_in: list[str] = Field(default_factory=list)


class Repeats(Record):
    """A model's test figures with each training seed. The first run is the one that was saved."""

    runs: list[Figures]
    mean: dict[str, float]
    deviation: dict[str, float]


class Evaluation(_TrialFigures):
    """A model's figures in cross-validation and on the test set."""

    test_intervals: Intervals
    undefined: UndefinedFigures
    threshold: float
    event_rule: StoredRule | None
    operating_curve: OperatingCurves | None = omitted_if_none()
    szcore: dict[str, Any] | None = omitted_if_none()
    cost: Figures | None = omitted_if_none()  # the fields of `Cost`
    calibration: CalibrationFigures | None = omitted_if_none()
    by_subject: dict[str, Figures]
    interval_note: str | None = omitted_if_none()
    operating_points_by_subject: dict[str, OwnOperatingPoint] | None = omitted_if_none()
    by_dataset: dict[str, Figures] | None = omitted_if_none()
    intervals_by_dataset: dict[str, Intervals] | None = omitted_if_none()

    @property
    def operating_point(self) -> OperatingPoint:
        own = {
            name: OperatingPoint(each.threshold, each.event_rule)
            for name, each in (self.operating_points_by_subject or {}).items()
        }
        return OperatingPoint(self.threshold, self.event_rule, own)


class EnsembleEvaluation(Evaluation):
    """The same for an ensemble. `trial` and `params` are those of its best member."""

    trials: list[int]
    weights: list[float]


class Recommendation(Record):
    """The model to use, and how it compares with the reference in validation."""

    model: str  # best or ensemble
    validation_gain: float | None  # the mean difference in the study's metric
    compared: int  # the subjects, or folds, that this is the mean of
    differs_from_reference: bool


class Gain(Record):
    """How much better the recommended model tests than the reference, subject by subject."""

    metric: str
    mean: float
    interval: ConfidenceInterval | None
    better: int
    worse: int
    compared: int


class OuterFoldResult(Record):
    """One of a nested study's searches."""

    folds: list[list[str]]
    test: list[str]
    best: Evaluation
    reference: Evaluation | None = omitted_if_none()
    ensemble: EnsembleEvaluation | None = omitted_if_none()


class SplitBySubject(Evaluation):
    """The best configuration of a leaky study, evaluated again with nobody on both sides."""

    protocol: ProtocolSummary


class NoSplitBySubject(Record):
    """Why that could not be done."""

    error: str


class Seconds(Record):
    """Wall time, added over a study's launches."""

    total: float = 0.0
    features: float = 0.0
    search: float = 0.0


class SecondsWithFitting(Seconds):
    fitting: float  # added over all workers


class StudyResult(RecordFile):
    """The whole of result.json."""

    name: str
    method: str
    task: Task
    metric: str
    dataset: DatasetSummary
    protocol: ProtocolSummary
    trials: TrialCounts
    best: Evaluation
    reference: Evaluation | FailedEvaluation
    # Results of release 0.1.0 have none of these three.
    ensemble: EnsembleEvaluation | None = omitted_if_none()
    recommended: Recommendation | None = omitted_if_none()
    gain: Gain | None = omitted_if_none()
    subgroups: list[Subgroup] | None = omitted_if_none()  # of the recommended model
    repeats: dict[str, Repeats] | None = omitted_if_none()  # of that and the reference, by role
    by_window: list[Figures] | None = omitted_if_none()  # of a causal study, in validation
    outer_folds: list[OuterFoldResult] | None = omitted_if_none()
    split_by_subject: SplitBySubject | NoSplitBySubject | None = omitted_if_none()
    baselines: dict[str, list[str]] | None = omitted_if_none()  # the recordings that each subject's came from
    seconds: SecondsWithFitting
    warnings: list[str]
    command: str
    versions: dict[str, str]
    finished: float  # seconds since 1970

    @property
    def models(self) -> dict[str, Evaluation | FailedEvaluation]:
        """What was tested, by role."""
        models: dict[str, Evaluation | FailedEvaluation] = {"best": self.best, "reference": self.reference}
        return models | {"ensemble": self.ensemble} if self.ensemble else models

    def role(self, model: str) -> str:
        """The role that --model names: `best` or `ensemble`."""
        if model not in get_args(ModelName):
            raise unknown_name("--model", model, get_args(ModelName))
        if model == "ensemble" and self.ensemble is None:
            raise InputError(
                f"The study {self.name!r} was finished before there were ensembles. Extend it with a larger --trials, "
                "or use --model best."
            )
        return model if model != "recommended" else self.recommended.model if self.recommended else "best"

    def evaluation(self, role: str) -> Evaluation:
        """The figures of `best`, `ensemble` or a `reference` that did not fail."""
        found = self.models.get(role)
        return found if isinstance(found, Evaluation) else self.best

    def by_search(self, role: str) -> list[Evaluation]:
        """The same for each search: one, or one for each outer fold."""
        if not self.outer_folds:
            return [self.evaluation(role)]
        return [dict(fold).get(role) or fold.best for fold in self.outer_folds]
