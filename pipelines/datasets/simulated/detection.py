"""The simulated cohort for seizure detection."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pipelines.datasets.recording import Interval
from pipelines.datasets.simulated.waveforms import (
    Samples,
    Subject,
    add_artefacts,
    add_rubbing,
    add_seizure,
    add_sleep,
    background,
    in_microvolts,
)
from pipelines.datasets.simulated.writing import SimulatedFile, mark_simulated, write_chbmit_case


@dataclass(frozen=True)
class Cohort:
    """The size and difficulty of a simulated detection dataset."""

    people: int = 15
    recordings: int = 3  # of each subject
    seconds: int = 480  # of each recording
    channels: int = 18
    sampling_rate: int = 256
    seizures: int = 1  # in each recording
    seed: int = 0
    seizure_share: float = 0.065  # of the time, on average
    seizure_strength: float = 1.0  # 0 leaves the labels unrelated to the signal

    def alter(self, random: np.random.Generator, subject: Subject, signal: Samples) -> float | NDArray[np.float64]:
        """Add whatever else a recording holds, and return the amplifier's gain."""
        return 1.0


@dataclass(frozen=True)
class WardCohort(Cohort):
    """With what long recordings hold."""

    asleep: tuple[int, int] = (0, 0)  # from and to which second of each recording
    gain_change: tuple[int, float] = (0, 1.0)  # the second of each recording at which it is multiplied, and by what
    rubs_an_hour: float = 0.0

    def alter(self, random: np.random.Generator, subject: Subject, signal: Samples) -> NDArray[np.float64]:
        rate, (changed, gain) = subject.rate, self.gain_change
        if (sleep := signal[:, self.asleep[0] * rate : self.asleep[1] * rate]).size:
            add_sleep(random, subject, sleep)
        add_rubbing(random, subject, signal, self.rubs_an_hour)
        return np.where(np.arange(signal.shape[1]) < changed * rate, 1, gain)


def write_cohort(folder: Path, cohort: Cohort) -> Path:
    """Write EDF files and summaries in CHB-MIT's layout, and return the folder."""
    mark_simulated(folder, cohort)
    for number in range(1, cohort.people + 1):
        write_chbmit_case(folder / f"sim{number:02d}", _files(cohort, number), cohort.sampling_rate)
    return folder


def _files(cohort: Cohort, number: int) -> Iterator[SimulatedFile]:
    random = np.random.default_rng([cohort.seed, number])
    rate = cohort.sampling_rate
    subject = Subject.draw(random, cohort.channels, rate)
    for recording in range(cohort.recordings):
        signal = background(random, subject, cohort.seconds * rate)
        add_artefacts(random, subject, signal)
        seizures = _place_seizures(random, cohort)
        for onset, end in seizures:
            stretch = signal[:, int(onset) * rate : int(end) * rate]
            discharge = np.zeros_like(stretch)
            add_seizure(random, subject, discharge)
            stretch += cohort.seizure_strength * discharge
        signal *= cohort.alter(random, subject, signal)
        yield SimulatedFile(recording * (cohort.seconds + 10), in_microvolts(subject, signal), seizures)


def _place_seizures(random: np.random.Generator, cohort: Cohort) -> list[Interval]:
    """One in each equal part of the recording, so that they never touch."""
    seizures = []
    for part in range(cohort.seizures):
        room = cohort.seconds // cohort.seizures
        if room < 6:
            raise ValueError(f"{cohort.seizures} seizures do not fit into {cohort.seconds} s; each needs 6 s")
        length = int(np.clip(round(room * cohort.seizure_share * random.uniform(0.6, 1.4)), 4, room - 2))
        onset = part * room + int(random.integers(1, room - length))
        seizures.append(Interval(onset, onset + length))
    return seizures
