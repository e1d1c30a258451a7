"""The simulated cohort for seizure detection."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pipelines.datasets.recording import Interval
from pipelines.datasets.simulated.waveforms import Subject, add_artefacts, add_seizure, background, in_microvolts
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
