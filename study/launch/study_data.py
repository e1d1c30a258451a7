"""Everything that a study is run on, checked before any long work."""

import hashlib
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from pipelines.datasets.dropouts import places, signal_warnings
from pipelines.datasets.recording import Dataset, Recording
from pipelines.errors import InputError
from pipelines.hashing import digest, file_digest
from pipelines.learning.adapters.base import UserMethod
from pipelines.learning.adapters.pretrained import is_checkpoint
from pipelines.learning.method import FitError, Method
from pipelines.models.data_shift import TrainingData
from pipelines.models.fitting import StoredPopulation
from pipelines.models.model import Member
from pipelines.protocol.examples import lay_out, training_windows
from pipelines.protocol.rules import Population, Protocol, Rules, make_protocol
from pipelines.spaces.parameter import Params
from pipelines.spaces.space import Space
from pipelines.store.baseline import Baselines, baseline_rows, doubts_about
from pipelines.store.fingerprints import fingerprint_files, source_files
from pipelines.store.location import Location
from pipelines.store.spans import LONGEST_SPAN_SECONDS, compute_frames
from pipelines.store.stores import spans_key, timelines_key
from pipelines.store.windows import LONGEST_WINDOW_SECONDS, Frames, Windows
from study.terminal import warn
from study.workspace import Workspace

HINTS = {
    True: "Its input is (batch, channels, samples).",
    False: "Its input is (batch, columns, channels, features). For (batch, channels, samples), set `view: raw`.",
}


@dataclass(frozen=True)
class StudyData:
    """A study's recordings, their splits, and where their features are stored."""

    dataset: Dataset
    protocol: Protocol
    populations: list[StoredPopulation]
    fingerprint: str  # of the signals, the labels and the subjects
    files: dict[Path, str]  # the hash of each source file
    signal_warnings: list[str]

    @property
    def rules(self) -> Rules:
        return self.protocol.rules

    @property
    def clip_seconds(self) -> int | None:
        clips = (int(each.examples["duration"].min()) for each in self.populations)
        return min(clips) if self.rules.task == "prediction" else None

    @property
    def is_sampled(self) -> bool:
        """Whether there is background that the search does not read."""
        return any(bool((population.examples["weight"] != 1).any()) for population in self.populations)

    @property
    def mines(self) -> bool:
        return self.rules.mines and self.is_sampled

    def suited(self, space: Space) -> tuple[Space, list[str]]:
        """The space under these rules, without a baseline if the data have no honest one; and what to say of that."""
        space = space.as_causal() if self.rules.causal else space
        if not any(map(space.reads_baseline, space.corners())):
            return space, []
        if reason := self.protocol.why_no_baseline:
            return space.without_baseline(), [f"This study does without a baseline, because {reason}."]
        return space, doubts_about(self.protocol.timelines, self.rules.task)

    def with_populations(self, populations: list[Population]) -> "StudyData":
        stored = [_stored(each, self.populations[0].stores, self.files) for each in populations]
        return replace(self, protocol=replace(self.protocol, populations=populations), populations=stored)

    def baselines(self, index: int) -> Baselines:
        """Those of one population, from its stores."""
        stored = self.populations[index]
        return Baselines(self.protocol.populations[index].timelines, lambda view: stored.baseline_store(view).read())

    def with_training_data(self, members: Sequence[Member], groups: Collection[str]) -> list[Member]:
        """The members with a record of the `groups` that they were fitted or validated on."""
        wanted = {None, *groups}
        records = {
            own.name: TrainingData.of([each for each in own.segments if each.group in wanted], self.files)
            for own in self.protocol.populations
        }
        return [
            replace(member, fits=[replace(fit, training=records[fit.subject]) for fit in member.fits])
            for member in members
        ]


def _stored(population: Population, stores: Location, files: dict[Path, str]) -> StoredPopulation:
    keys = spans_key(population.spans, files), timelines_key(population.timelines, files)
    rows = baseline_rows(population.timelines, population.examples)
    return StoredPopulation(population.name, population.montage, population.examples, stores, *keys, rows)


def data_fingerprint(dataset: Dataset, files: dict[Path, str]) -> str:
    return digest(
        [
            (
                (recording.name, recording.subject, recording.channels, recording.sampling_rate, recording.start),
                [files[path] for path in source_files(recording)],
                [(float(start), float(end)) for start, end in recording.seizures],
                recording.labelled,
            )
            for recording in dataset.recordings
        ]
    )


def _check_no_copies(dataset: Dataset, files: dict[Path, str]) -> None:
    """A recording in two datasets would be two subjects, and so could be trained on and tested."""
    first: dict[tuple[str, ...], Recording] = {}
    for recording in dataset.recordings if dataset.origins else ():
        if content := tuple(files[path] for path in source_files(recording)):
            other = first.setdefault(content, recording)
            if dataset.origins[other.subject] != dataset.origins[recording.subject]:
                raise InputError(
                    f"{other.name} and {recording.name} are the same recording. Give it in one --data only."
                )


def with_signals(dataset: Dataset) -> tuple[Dataset, Dataset]:
    """The recordings that are on disk; and all of them, with the others unlabelled."""
    present = tuple(recording for recording in dataset.recordings if recording.signal is not None)
    if not present:
        raise InputError(
            f"These {len(dataset.recordings)} recordings have annotations but no signal files. "
            "`study download` fetches the public ones."
        )
    # A recording that is missing gives no examples, but its seizures still say what is near a seizure.
    timeline = [each if each.signal else replace(each, labelled=False) for each in dataset.recordings]
    return replace(dataset, recordings=present), replace(dataset, recordings=tuple(timeline))


def make_study_data(dataset: Dataset, rules: Rules, workspace: Workspace, storage: Location | None) -> StudyData:
    """Split the dataset and fingerprint its files. No feature is computed yet."""
    warnings = []
    if not rules.leaves_out_dropouts:
        if kept := {each.name: each.dropouts for each in dataset.recordings if each.dropouts}:
            warnings.append(
                "This study was started before seconds without usable signal were left out, so it still trains on and "
                f"scores them. To leave them out, give a new --name. They are: {places(kept)}."
            )
        dataset = replace(dataset, recordings=tuple(replace(each, dropouts=()) for each in dataset.recordings))
    present, timeline = with_signals(dataset)
    warnings += signal_warnings(present.recordings, rules.task == "detection")
    protocol = make_protocol(timeline, rules)
    files = fingerprint_files(dataset.recordings, workspace.fingerprints)
    _check_no_copies(dataset, files)
    stores = storage / "stores" if storage else Location(str(workspace.stores))
    populations = [_stored(population, stores, files) for population in protocol.populations]
    return StudyData(present, protocol, populations, data_fingerprint(dataset, files), files, warnings)


def check_windows(space: Space, variants: Sequence[Params], study_data: StudyData, quietly: bool = False) -> None:
    """Refuse windows and frames that the task cannot serve, and channels that the method cannot."""
    clips = {
        int(seconds) for population in study_data.populations for seconds in population.examples["duration"].unique()
    }
    longest = 0
    for params in variants:
        method = space.build(params, study_data.populations[0].montage)
        unlike = study_data.protocol.populations[0].unlike
        if unlike and not (method.any_channels and method.skips_flat_channels):
            raise InputError(
                f"{' and '.join(unlike)} differ in channels, so they cannot share a model of "
                f"{space.method_space(params).name}. Use --method invariant_cnn or --split within-subject, or choose "
                "with --subjects and --channels."
            )
        window = method.settings.window_seconds
        longest = max(longest, window)
        if study_data.rules.task == "detection" and window > LONGEST_WINDOW_SECONDS:
            raise InputError(f"window_seconds reaches {window}, but detection allows at most {LONGEST_WINDOW_SECONDS}.")
        for frame in {view.frame_seconds for view in method.views()}:
            if any(seconds % frame for seconds in (*clips, LONGEST_SPAN_SECONDS)):
                raise InputError(
                    f"frame_seconds is {frame}, but it must divide both {LONGEST_SPAN_SECONDS} and the {min(clips)} s "
                    f"that {study_data.rules.task} scores at a time."
                )
    if study_data.rules.task == "prediction" and longest > min(clips) and not quietly:
        warn(f"Windows of up to {longest} s only mirror clips of {min(clips)} s. Shorten window_seconds with --set.")


def uses_gpu(space: Space, variants: Sequence[Params], study_data: StudyData) -> bool:
    return any(space.build(params, study_data.populations[0].montage).uses_gpu for params in variants)


def _two_windows(population: Population, method: Method[Any]) -> Windows:
    segment = population.segments[0]
    weights = np.zeros(segment.seconds)
    weights[: None if segment.clip else 1] = 1
    spans, examples = lay_out([(replace(segment, follows=False), weights)])
    frames = Frames(lambda view: compute_frames(view, [span.read() for span in spans]))
    return training_windows(method, frames, examples)[np.zeros(2, int)]


def try_on_one_batch(space: Space, population: Population) -> list[str]:
    """Build the reference, and pass two windows through it. Other configurations may fail as trials.

    Returns the hashes of the checkpoints that it read, and of those that the space offers in their place.
    """
    method = space.build(space.reference(), population.montage)
    method.reads_baseline = False  # it changes no shape
    if not (isinstance(method, UserMethod) and method.uses_gpu):
        return []
    table = method.settings.table(_two_windows(population, method))
    try:
        method.try_on(table)
    except FitError as error:
        raise InputError(f"{method.user_class.__name__} cannot be trained: {error}") from error
    except FileNotFoundError as error:
        raise InputError(f"{method.user_class.__name__} needs a file that is missing: {error}") from error
    except Exception as error:  # the user's code may raise any kind
        raise InputError(
            f"{method.user_class.__name__} fails on a batch shaped {table.shape}, with {type(error).__name__}: "
            f"{str(error).rstrip('.')}. {HINTS[method.settings.view == 'raw']}"
        ) from error
    offered = (
        Path(str(value))
        for each in space.all_parameters().values()
        for value in each.extremes()
        if is_checkpoint(value)
    )
    hashes = {hashlib.sha256(content).hexdigest() for content in method.checkpoints.values()}
    return sorted(hashes | {file_digest(path) for path in offered if path.is_file()})
