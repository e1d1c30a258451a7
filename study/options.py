"""The options that the command line and the Python API share. Their docstrings are the help text."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import Parameter

from pipelines.errors import InputError, unknown_name
from pipelines.text import composed

DEFAULT_WORKSPACE = Path("workspace")
SamplerName = Literal["default", "tpe", "gp", "random"]
SplitName = Literal[
    "subject", "dataset", "within-subject", "within-subject-shuffled", "random-windows", "within-subject-windows"
]
Paths = Annotated[Sequence[Path | str] | Path | str | None, Parameter(metavar="PATH")]
MetricName = Literal["auprc", "auroc", "auprc_by_person", "auroc_by_person", "f1", "accuracy", "event_f1", "event_auc"]
ModelName = Literal["best", "ensemble", "recommended"]
if TYPE_CHECKING:
    from optuna.samplers import BaseSampler

    SpaceOption = Path | str | Mapping[str, Any] | None
    SamplerOption = str | BaseSampler
else:  # what a flag or a config file can give
    SpaceOption, SamplerOption = Path | None, SamplerName

# What may differ between the datasets of one study.
DATASET_OPTIONS = (
    "annotations",
    "dataset",
    "subjects",
    "seizure_labels",
    "table_times",
    "default_duration",
    "bonn_sets",
    "skip_bad",
)


def dataset_option_parts(text: str) -> tuple[str, str, str]:
    """`NAME.OPTION=VALUE` as its three parts, with a table's path made absolute."""
    key, _, value = text.partition("=")
    name, _, option = key.strip().rpartition(".")
    if not (name and value.strip()):
        raise InputError(f"--dataset-option {text!r} is not NAME.OPTION=VALUE, as in siena.table_times=clock.")
    if (option := option.replace("-", "_")) not in DATASET_OPTIONS:
        raise unknown_name("option in --dataset-option", option, DATASET_OPTIONS)
    return composed(name), option, str(paths_in(value.strip(), option)[0]) if option == "annotations" else value.strip()


def paths_in(value: object, option: str) -> tuple[Path, ...]:
    """None, a path or several, as absolute paths."""
    given = value if isinstance(value, list | tuple) else () if value is None else (value,)
    if wrong := [type(each).__name__ for each in given if not isinstance(each, str | os.PathLike)]:
        raise InputError(f"{option} must be a path, or a list of paths, and not {wrong[0]}.")
    return tuple(Path(each).expanduser().absolute() for each in given)


def names(value: str | Sequence[str] | None) -> tuple[str, ...]:
    """`a, b` or a sequence, as a tuple."""
    parts = value.split(",") if isinstance(value, str) else value or ()
    return tuple(part.strip() for part in parts if part.strip())


@dataclass(frozen=True, kw_only=True)
class Data:
    """Which recordings to read.

    Attributes
    ----------
    data
        A folder or file of recordings. Repeat it for several datasets. Without it, a simulated cohort is used.
    dataset_name
        What to call the data in names and reports; for several, separated by commas.
    dataset
        simulated, bonn, chbmit, kaggle, bids or files. Recognised from the path when left out.
    annotations
        A CSV, TSV or xlsx table of seizures: file, onset, duration or end, and optionally subject.
        By default a seizures.csv in the folder, if the recordings have no seizures of their own.
        With several datasets, give one for each, or tables that lie in their datasets' folders.
    subject_table
        A table with a row for each subject, whose columns give figures by subgroup. By default participants.tsv.
    dataset_option
        With several datasets, an option of one alone, as in siena.table_times=clock. May be repeated.
    subjects
        Only these subjects, separated by commas.
    channels
        Only these channels, separated by commas.
    sampling_rate
        Resample to this rate in Hz.
    seizure_labels
        The annotation texts that mark a seizure, separated by commas.
    table_times
        Whether a table's h:mm:ss count from the start of the recording or are times of day, where both would fit.
    default_duration
        Seconds to give a seizure whose end is not marked, instead of stopping. SzCORE gives SeizeIT's 30.
    bonn_sets
        Which of Bonn's sets are compared.
    skip_bad
        Skip and list damaged recordings instead of stopping.
    task
        Detect seizures second by second, or predict them from clips.
    preictal_minutes
        Prediction: the length of the pre-ictal period.
    horizon_minutes
        Prediction: the time between the pre-ictal period and the onset.
    interictal_hours
        Prediction: the least distance of an inter-ictal clip from any seizure.
    clip_minutes
        Prediction: the length of a clip.
    """

    data: Paths = None
    dataset_name: str | None = None
    dataset: str | None = None
    annotations: Paths = None
    subject_table: Paths = None
    dataset_option: tuple[str, ...] = ()
    subjects: str | None = None
    channels: str | None = None
    sampling_rate: float | None = None
    seizure_labels: str | None = None
    table_times: Literal["elapsed", "clock"] | None = None
    default_duration: float | None = None
    bonn_sets: str | None = None
    skip_bad: bool = False
    task: Literal["detection", "prediction"] = "detection"
    preictal_minutes: float = 60
    horizon_minutes: float = 5
    interictal_hours: float = 4
    clip_minutes: float = 10

    def __post_init__(self) -> None:
        own = self.dataset_option
        object.__setattr__(self, "dataset_option", (own,) if isinstance(own, str) else tuple(own))
        for name in ("data", "annotations", "subject_table"):
            if isinstance(given := getattr(self, name), list | tuple):
                object.__setattr__(self, name, tuple(given) if len(given) > 1 else next(iter(given), None))
            paths_in(getattr(self, name), name)


@dataclass(frozen=True, kw_only=True)
class Search:
    """What is searched, and how it is judged.

    Attributes
    ----------
    name
        The study's name. By default it follows from the settings, so the same command resumes.
    seed
        Decides the splits, the sampler and the training.
    folds
        Cross-validation folds that score each trial.
    test_subjects
        The subjects to test on, separated by commas. By default a seeded fifth.
    split
        By default subject for detection, and for prediction within-subject, which splits each subject's timeline.
        dataset holds out one of several datasets at a time. The other three are leaky, and exist to repeat papers.
    gap_hours
        With within-subject, the hours kept between training and test data. By default 4 for prediction and 1 for
        detection.
    preset
        paper: the published sizes, training and protocol.
    nested
        Repeat the search in each of five outer folds, so that every subject is tested once.
    metric
        What the search maximises. By default auprc for detection and auroc for prediction. event_auc is the area under
        the curve of seizures found against false alarms.
    causal
        Read only a few seconds past each second that is scored, so that the model can raise a live alarm.
    max_false_alarms
        Set the threshold for at most this many false alarms a day, with 90% confidence.
    max_megabytes
        Recommend no model whose weights take more than this.
    max_scoring_seconds
        Recommend no model that takes more CPU seconds than this to score an hour of EEG, besides its features.
    repeats
        Train and test the final models with this many seeds, for a mean and deviation. The splits stay.
    background_minutes
        Background that the search reads of each subject. By default 30, or 600 for prediction.
    space
        A YAML file that changes the method's search space. In Python, also a dictionary of its `parameters`.
    set
        Change one hyperparameter: depth=3, depth=1..5 or optimizer=[sgd,adam]. May be repeated.
    timeout
        Start no trial after this long: seconds, or a time such as 10m or 2h. Without --trials, search until then.
    sampler
        What suggests the trials: our own Gaussian process, or Optuna's TPESampler, GPSampler or RandomSampler.
        In Python, also any Optuna sampler.
    no_racing
        Run every trial on every fold, instead of pruning the poor ones.
    no_mining
        Train on the sample of background alone, instead of adding the rest of it that the best trial got wrong.
    """

    name: str | None = None
    seed: int = 0
    folds: int = 5
    test_subjects: str | None = None
    split: SplitName | None = None
    gap_hours: float | None = None
    preset: str | None = None
    nested: bool = False
    metric: MetricName | None = None
    causal: bool = False
    max_false_alarms: float | None = None
    max_megabytes: float | None = None
    max_scoring_seconds: float | None = None
    repeats: int = 1
    background_minutes: float | None = None
    space: SpaceOption = None
    set: tuple[str, ...] = ()
    timeout: str | None = None
    sampler: SamplerOption = "default"
    no_racing: bool = False
    no_mining: bool = False

    def __post_init__(self) -> None:
        if isinstance(self.set, str):
            object.__setattr__(self, "set", (self.set,))


@dataclass(frozen=True, kw_only=True)
class Cluster:
    """Where the work runs. By default, on this machine alone.

    Attributes
    ----------
    address
        A running Ray cluster: HOST:PORT, or auto inside a Ray job.
    storage
        A shared folder or s3://bucket/prefix for feature stores, fold results and checkpoints.
    tracking_uri
        An MLflow server. By default SQLite in the workspace.
    dask_scheduler
        Build features on this Dask scheduler instead of on Ray.
    cpus_per_trial
        Cores that each trial reserves.
    gpus_per_trial
        GPUs that each trial reserves; a fraction shares one. By default the trials are spread over all GPUs.
    parallel_trials
        Trials at a time. By default as many as fit; give more to make an autoscaler add nodes.
    wait_for_nodes
        Seconds to wait for a node that can run a trial. By default 900 under an autoscaler.
    """

    address: str | None = None
    storage: str | None = None
    tracking_uri: str | None = None
    dask_scheduler: str | None = None
    cpus_per_trial: float = 1
    gpus_per_trial: float | None = None
    parallel_trials: int | None = None
    wait_for_nodes: float | None = None
