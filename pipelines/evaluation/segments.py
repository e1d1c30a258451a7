"""Continuous signal that belongs to one side of every split, and the examples within it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from pipelines.datasets.recording import Recording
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
