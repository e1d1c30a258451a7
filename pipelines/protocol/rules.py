"""From a dataset and the user's choices to who is trained on, scored and tested."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from pipelines.datasets.assemble import padded
from pipelines.datasets.options import Task
from pipelines.datasets.recording import Dataset, Recording
from pipelines.errors import InputError, unknown_name
from pipelines.learning.method import Montage
from pipelines.protocol.clips import HOUR, PredictionTimes, prediction_segments
from pipelines.protocol.examples import lay_out, sampled_weights
from pipelines.protocol.segments import (
    Segment,
    Split,
    detection_segments,
    has_a_model_a_subject,
    holds_out_subjects,
    scatters_examples,
)
from pipelines.protocol.splits import OuterSplit, make_outer_splits
from pipelines.protocol.time_splits import merge_subjects, split_in_time
from pipelines.store.baseline import SHORTEST_SECONDS, Timeline, timelines_of
from pipelines.store.spans import Span

EVERYONE = ""
# One to test, and two so that every fold has one to train on.
FEWEST_GROUPS = 3
# Raise it when the examples or their splits change, and keep the old way for the studies that recorded it.
RULES_VERSION = 3
FEWEST_SCATTERED_EXAMPLES = 10  # of each class, for a model of one subject
DEFAULT_GAP_HOURS = {"prediction": 4.0, "detection": 1.0}


def is_leaky(split: Split, rules_version: int) -> bool:
    """Version 1 dealt a subject's hours at random, as within-subject-shuffled does."""
    return not holds_out_subjects(split) and (split != "within-subject" or rules_version == 1)


@dataclass(frozen=True)
class Rules:
    """The user's choices that decide which examples there are, and how they are split."""

    task: Task = "detection"
    split: Split = "subject"
    folds: int = 5
    seed: int = 0
    test_subjects: tuple[str, ...] = ()
    nested: bool = False
    background_minutes: float = 30
    times: PredictionTimes = field(default_factory=PredictionTimes)
    version: int = RULES_VERSION
    gap_hours: float | None = None
    no_mining: bool = False
    causal: bool = False

    @property
    def leaky(self) -> bool:
        return is_leaky(self.split, self.version)

    @property
    def leaves_out_dropouts(self) -> bool:
        """The folds that earlier studies have stored were scored on them."""
        return self.version >= 3

    @property
    def mines(self) -> bool:
        """Whether the chosen trials are trained again, with the background that the best one got wrong."""
        return self.version >= 3 and self.task == "detection" and not (self.no_mining or scatters_examples(self.split))

    @property
    def gap_seconds(self) -> float | None:
        """What lies between the sides of a split in time; None for any other split."""
        if self.split != "within-subject" or self.leaky:
            return None
        return HOUR * (DEFAULT_GAP_HOURS[self.task] if self.gap_hours is None else self.gap_hours)


@dataclass(frozen=True)
class Population:
    """The subjects who share a model: EVERYONE, or one subject."""

    name: str
    montage: Montage
    segments: list[Segment]
    spans: list[Span]
    examples: pd.DataFrame
    timelines: list[Timeline]  # all their signal, whatever its labels
    # Two recordings whose channels differ, if any do. The montage then lists everyone's, and frames are padded.
    unlike: tuple[str, ...] = ()


@dataclass(frozen=True)
class Protocol:
    """A dataset's examples, and their division into test sets and folds."""

    rules: Rules
    populations: list[Population]
    outer_splits: list[OuterSplit]
    left_out: dict[str, str]  # subject -> reason
    without_gap: tuple[str, ...] = ()  # the subjects whose split in time could not keep its gap

    @property
    def timelines(self) -> list[Timeline]:
        return [timeline for population in self.populations for timeline in population.timelines]

    @property
    def why_no_baseline(self) -> str | None:
        if self.rules.task == "prediction":
            published = any(timeline.recordings[0].clip for timeline in self.timelines)
            return "these clips have no times, so their past is not known" if published else None
        with_seizures = [each for each in self.timelines if any(recording.seizures for recording in each.recordings)]
        if any(2 * sum(each.is_doubtful for each in own) > len(own) for own in (self.timelines, with_seizures)):
            where = "before" if self.rules.causal else "beside"
            return f"most subjects have under {SHORTEST_SECONDS} s of signal, or hardly any {where} their seizures"
        return None


def check_dataset(dataset: Dataset, rules: Rules) -> None:
    if not any(recording.labelled for recording in dataset.recordings):
        raise InputError("These recordings carry no seizure labels. Give them with --annotations TABLE.")
    clips = any(recording.clip for recording in dataset.recordings)
    if clips and rules.task == "detection":
        raise InputError(
            "These clips are labelled pre-ictal or inter-ictal and hold no seizures. Add --task prediction."
        )
    if not dataset.subjects_known and (rules.task == "prediction" or has_a_model_a_subject(rules.split)):
        raise InputError("These data name no subjects or times. Use --task detection and --split subject.")
    if rules.split == "dataset" and len(set(dataset.origins.values())) < 2:
        raise InputError("--split dataset holds out one dataset at a time, so it needs several: --data A --data B.")
    if rules.test_subjects and (rules.nested or rules.split != "subject"):
        raise InputError("--test-subjects needs --split subject and cannot go with --nested. Leave one of them out.")


def _in_time(segments: Sequence[Segment], rules: Rules) -> tuple[list[OuterSplit], bool]:
    """One subject's outer splits, and whether they keep the gap.

    Detection can do without one, because each seizure is told from the background of its own hours.
    """
    splits = split_in_time(segments, rules.folds, rules.gap_seconds or 0, rules.nested)
    if splits or rules.task == "prediction":
        return splits, all(segment.time is not None for segment in segments)
    return split_in_time(segments, rules.folds, 0, rules.nested), False


def _shortfall(segments: Sequence[Segment], recordings: Sequence[Recording], rules: Rules) -> str | None:
    """Why a subject cannot take part."""
    if not segments:
        if rules.task == "prediction" and any(
            recording.start is None and not recording.clip for recording in recordings
        ):
            return "the start times of the recordings are not known"
        return "no labelled example" if any(each.usable for each in recordings) else "no usable signal"
    if not has_a_model_a_subject(rules.split):
        return None
    if scatters_examples(rules.split):
        examples = np.concatenate([segment.labels()[: 1 if segment.clip else None] for segment in segments])
        fewest = np.bincount(examples, minlength=2).min()
        return (
            f"fewer than {FEWEST_SCATTERED_EXAMPLES} examples of a class"
            if fewest < FEWEST_SCATTERED_EXAMPLES
            else None
        )
    labels = [(segment.group, segment.labels()) for segment in segments]
    positive = len({group for group, values in labels if values.any()})
    negative = len({group for group, values in labels if not values.all()})
    kinds = ("seizures", "seizures with background")
    if rules.task == "prediction":
        kinds = ("seizures with pre-ictal clips", "inter-ictal hours")
    for count, kind in zip((positive, negative), kinds, strict=True):
        if count < FEWEST_GROUPS:
            return f"too few {kind}: {count}, where {FEWEST_GROUPS} are needed"
    if rules.gap_seconds is not None and not _in_time(segments, rules)[0]:
        gap = f" and {rules.gap_seconds / HOUR:g} h between them" if rules.task == "prediction" else ""
        return f"no cut in time leaves both classes to train, validate and test on{gap}"
    return None


def segments_by_subject(dataset: Dataset, rules: Rules) -> tuple[dict[str, list[Segment]], dict[str, str]]:
    """The segments of those who can take part, and the reason for each of the others."""
    by_subject: dict[str, list[Recording]] = defaultdict(list)
    for recording in dataset.recordings:
        by_subject[recording.subject].append(recording)
    taking_part, left_out = {}, {}
    for subject, recordings in by_subject.items():
        labelled = [recording for recording in recordings if recording.labelled]
        if not labelled:
            left_out[subject] = "no labelled recording with a signal"
            continue
        if rules.task == "detection":
            segments = detection_segments(labelled, rules.split)
        else:
            segments = prediction_segments(recordings, rules.split, rules.times)
        if reason := _shortfall(segments, recordings, rules):
            left_out[subject] = reason
        else:
            taking_part[subject] = segments
    return taking_part, left_out


def make_population(name: str, subjects: Sequence[list[Segment]], dataset: Dataset, rules: Rules) -> Population:
    recordings = [segment.recording for subject in subjects for segment in subject]
    if len(rates := {each.sampling_rate: each.name for each in recordings}) > 1:
        first, second, *_ = rates.values()
        raise InputError(
            f"{first} and {second} differ in sampling rate, so they cannot share a model. "
            "Give --sampling-rate, or use --split within-subject."
        )
    lists = {each.channels: each.name for each in recordings}
    montage = Montage(tuple(dict.fromkeys(name for channels in lists for name in channels)), next(iter(rates)))
    most = max(map(len, lists))
    segments = [replace(each, recording=padded(each.recording, most)) for subject in subjects for each in subject]
    weights = [
        each for subject in subjects for each in sampled_weights(subject, 60 * rules.background_minutes, rules.seed)
    ]
    spans, examples = lay_out(zip(segments, weights, strict=True), rules.seed, rules.causal)
    taking_part, unlike = {each.subject for each in recordings}, tuple(lists.values())[:2] if len(lists) > 1 else ()
    signal = (padded(each, most) for each in dataset.recordings if each.subject in taking_part)
    return Population(name, montage, segments, spans, examples, timelines_of(signal, rules.task, rules.causal), unlike)


def sides(examples: pd.DataFrame, outer_split: OuterSplit, fold: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The examples that a fold trains on, and those that it scores."""
    groups = examples["group"]
    return examples[groups.isin(outer_split.training(fold))], examples[groups.isin(outer_split.folds[fold])]


def _check_classes(populations: Sequence[Population], outer_split: OuterSplit) -> None:
    for population in populations:
        for fold in range(len(outer_split.folds)):
            training, scored = sides(population.examples, outer_split, fold)
            if len(scored) and training["label"].nunique() < 2:
                raise InputError(
                    f"Without {', '.join(outer_split.folds[fold][:5])}, only one class is left to train on. "
                    "Both seizures and background must occur in at least two groups of the search."
                )


def _test_subjects(names: Sequence[str], subjects: Sequence[str]) -> Iterator[str]:
    own_names = Counter(subject.partition("/")[2].lower() for subject in subjects)
    by_lower_case = {own: subject for subject in subjects if own_names[own := subject.partition("/")[2].lower()] == 1}
    by_lower_case |= {subject.lower(): subject for subject in subjects}
    for name in names:
        if name not in subjects and name.lower() not in by_lower_case:
            raise unknown_name("subject in --test-subjects", name, subjects)
        yield name if name in subjects else by_lower_case[name.lower()]


def by_reason(left_out: dict[str, str]) -> dict[str, list[str]]:
    """The subjects who were left out, grouped by the reason."""
    return {reason: [subject for subject in left_out if left_out[subject] == reason] for reason in left_out.values()}


def _dealt(
    populations: Sequence[Population], subjects: Sequence[str], origins: Mapping[str, str], rules: Rules
) -> list[OuterSplit]:
    tables = [population.examples for population in populations]
    if scatters_examples(rules.split):  # every population has the same draws
        tables = [pd.concat(tables)]
    return make_outer_splits(
        [table.groupby("group")["label"].any().to_dict() for table in tables],
        rules.folds,
        rules.seed,
        list(dict.fromkeys(_test_subjects(rules.test_subjects, subjects))),
        rules.nested,
        by_stratum=has_a_model_a_subject(rules.split) and not scatters_examples(rules.split),
        origins=origins,
        by_dataset=rules.split == "dataset",
    )


def make_protocol(dataset: Dataset, rules: Rules) -> Protocol:
    """Label, sample and split the dataset, or say why it cannot be studied under these rules."""
    check_dataset(dataset, rules)
    subjects, left_out = segments_by_subject(dataset, rules)
    if not subjects:
        reasons = "; ".join(f"{', '.join(names[:8])}: {reason}" for reason, names in by_reason(left_out).items())
        if "no cut in time" in reasons:
            reasons += ". Add recordings or lower --gap-hours; --split within-subject-shuffled also runs, but is leaky"
        raise InputError(f"No subject can take part in {rules.task} with --split {rules.split}. {reasons}.")
    if has_a_model_a_subject(rules.split):
        populations = [make_population(subject, [segments], dataset, rules) for subject, segments in subjects.items()]
    else:
        populations = [make_population(EVERYONE, list(subjects.values()), dataset, rules)]
    in_time = {} if rules.gap_seconds is None else {name: _in_time(own, rules) for name, own in subjects.items()}
    if in_time:
        outer_splits = merge_subjects([splits for splits, _ in in_time.values()])
    else:
        outer_splits = _dealt(populations, list(subjects), dataset.origins, rules)
    for outer_split in outer_splits:
        _check_classes(populations, outer_split)
    without_gap = tuple(subject for subject, (_, has_gap) in in_time.items() if not has_gap)
    return Protocol(rules, populations, outer_splits, left_out, without_gap)
