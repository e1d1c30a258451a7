"""Continuous signal that belongs to one side of every split. For detection, each second of it is an example."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from pipelines.datasets.recording import Recording
from pipelines.datasets.timeline import PAUSE_SECONDS
from pipelines.hashing import derived_seed

Split = Literal[
    "subject", "dataset", "within-subject", "within-subject-shuffled", "random-windows", "within-subject-windows"
]
# Enough to deal evenly into a test fifth and the usual numbers of folds.
RANDOM_DRAWS = 100


def holds_out_subjects(split: Split) -> bool:
    return split in ("subject", "dataset")


def has_a_model_a_subject(split: Split) -> bool:
    return split.startswith("within-subject")


def scatters_examples(split: Split) -> bool:
    """Whether single seconds or clips are dealt out at random."""
    return split.endswith("-windows")


@dataclass(frozen=True)
class ClipOrigin:
    """Where a prediction clip begins, and its label."""

    label: int
    recording: str
    onset: int
    seizure: int = 0  # which of the subject's seizures a pre-ictal clip leads to
    time: float | None = None  # seconds on the subject's timeline
    hour: int = 0  # where times are unknown, the clips of one class that share this are consecutive


@dataclass(frozen=True)
class Segment:
    """Whole seconds `start` to `stop` of a recording. No window reaches out of it."""

    recording: Recording
    start: int
    stop: int
    group: str | None  # None deals each example to a random group
    clip: ClipOrigin | None = None  # set when the whole segment is one example
    follows: bool = False  # it is the clip straight after the one before it, in the same hour

    @property
    def seconds(self) -> int:
        return self.stop - self.start

    @property
    def time(self) -> float | None:
        """Where it begins on the subject's timeline, if that is known."""
        if self.clip:
            return self.clip.time
        return None if self.recording.start is None else self.recording.start + self.start

    def seizure_numbers(self) -> NDArray[np.int64]:
        """For each second, which of the recording's seizures it lies in, or 0. Their ends are rounded, as in SzCORE."""
        numbers = np.zeros(self.seconds, np.int64)
        for number, (onset, end) in enumerate(self.recording.seizures, 1):
            numbers[max(round(onset) - self.start, 0) : max(round(end) - self.start, 0)] = number
        return numbers

    def labels(self) -> NDArray[np.int64]:
        """One for each second."""
        return np.maximum(self.seizure_numbers() > 0, self.clip.label if self.clip else 0).astype(np.int64)

    def groups(self, seed: int) -> NDArray[np.object_]:
        """One for each second."""
        if self.group is not None:
            return np.full(self.seconds, self.group, dtype=object)
        names = np.array([f"draw {number:02}" for number in range(RANDOM_DRAWS)], dtype=object)
        random = np.random.default_rng(derived_seed(seed, self.recording.name, self.start))
        return np.resize(random.choice(names, 1 if self.clip else self.seconds), self.seconds)


def whole_segments(recording: Recording, group: str | None) -> list[Segment]:
    return [Segment(recording, start, stop, group) for start, stop in recording.usable]


def _seizure_goes_on(before: Recording, after: Recording) -> bool:
    """Whether one seizure is listed twice, because a file ended in the middle of it."""
    if not (before.seizures and after.seizures) or before.start is None or after.start is None:
        return False
    pause = after.start + after.seizures[0].start - before.start - before.seizures[-1].end
    return before.seizures[-1].end >= before.seconds - 1 and after.seizures[0].start <= 1 and pause <= PAUSE_SECONDS


def _by_seizure(recordings: Sequence[Recording]) -> list[Segment]:
    """A recording with several seizures is cut midway between them; one with none joins the nearest that has one."""
    first_numbers, count = {}, 0
    for index, recording in enumerate(recordings):
        if recording.seizures:
            count -= index > 0 and _seizure_goes_on(recordings[index - 1], recording)
            first_numbers[index] = count + 1
            count += len(recording.seizures)
    segments = []
    for index, recording in enumerate(recordings):
        nearest = min(first_numbers, key=lambda other: abs(other - index), default=index)
        number = first_numbers.get(nearest, 0) + (len(recordings[nearest].seizures) - 1 if nearest < index else 0)
        midpoints = [round((before.end + after.start) / 2) for before, after in pairwise(recording.seizures)]
        for offset, (first, last) in enumerate(pairwise([0, *midpoints, int(recording.seconds) + 1])):
            group = f"{recording.subject} seizure {number + offset}"
            segments += [
                Segment(recording, max(start, first), min(stop, last), group)
                for start, stop in recording.usable
                if min(stop, last) > max(start, first)
            ]
    return segments


def detection_segments(recordings: Sequence[Recording], split: Split) -> list[Segment]:
    """The segments of one subject's recordings."""
    if not holds_out_subjects(split) and not scatters_examples(split):
        return _by_seizure(recordings)
    group = recordings[0].subject if holds_out_subjects(split) else None
    return [segment for recording in recordings for segment in whole_segments(recording, group)]
