"""The simulated cohort for seizure prediction."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from pipelines.datasets.recording import Interval
from pipelines.datasets.simulated.waveforms import (
    Subject,
    add_artefacts,
    add_seizure,
    background,
    band_noise,
    in_microvolts,
    wander,
)
from pipelines.datasets.simulated.writing import SimulatedFile, mark_simulated, write_chbmit_case, write_kaggle_clip

_HOUR = 3600
_CLIP_SECONDS = 600
_ONSET = _HOUR + 300  # the pre-ictal hour ends five minutes before onset
_SEIZURE_FILE_SECONDS = _ONSET + 60


@dataclass(frozen=True)
class PredictionCohort:
    """The size and difficulty of a simulated prediction dataset."""

    people: int = 3
    seizures: int = 5  # of each subject, each with its pre-ictal hour
    interictal_hours: int = 6  # of each subject
    channels: int = 4
    sampling_rate: int = 64
    preictal_strength: float = 1.0  # 0 plants no change
    test_clips: int = 0  # unlabelled clips of each subject, in Kaggle's layout only
    seed: int = 0


def write_prediction_cohort(
    folder: Path, cohort: PredictionCohort, layout: Literal["chbmit", "kaggle"] = "chbmit"
) -> Path:
    """Write the same hours as EDF files with summaries, or as ten-minute clips, and return the folder."""
    if layout not in ("chbmit", "kaggle"):
        raise ValueError(f"The layout is 'chbmit' or 'kaggle', not {layout!r}")
    mark_simulated(folder, cohort)
    for number in range(1, cohort.people + 1):
        if layout == "chbmit":
            write_chbmit_case(folder / f"sim{number:02d}", _files(cohort, number), cohort.sampling_rate)
        else:
            _write_clips(folder / f"Sim_{number}", _files(cohort, number), cohort)
    return folder


def _files(cohort: PredictionCohort, number: int) -> Iterator[SimulatedFile]:
    random = np.random.default_rng([cohort.seed, number])
    rate = cohort.sampling_rate
    subject = Subject.draw(random, cohort.channels, rate)
    preictal_hz = min(random.uniform(14, 22), 0.4 * rate)
    start = 0
    # The two kinds of hour come in random order, so time says nothing about the label.
    for has_seizure in random.permutation([True] * cohort.seizures + [False] * cohort.interictal_hours):
        samples = (_SEIZURE_FILE_SECONDS if has_seizure else _HOUR) * rate
        signal = background(random, subject, samples)
        add_artefacts(random, subject, signal)
        # Spectrum and gain drift slowly, whether or not a seizure follows.
        slow_waves = band_noise(random, cohort.channels, samples, rate, 2, 1.5)
        signal += 0.3 * np.exp(0.4 * wander(random, samples, 900 * rate)) * slow_waves
        seizures = []
        if has_seizure:
            rhythm = band_noise(random, 1, _ONSET * rate, rate, preictal_hz, 2) * np.linspace(0.25, 0.45, _ONSET * rate)
            signal[:, : _ONSET * rate] += cohort.preictal_strength * subject.field(subject.focus, 1.0) * rhythm
            seizures.append(Interval(_ONSET, _ONSET + int(random.integers(25, 55))))
            add_seizure(random, subject, signal[:, _ONSET * rate : int(seizures[0].end) * rate])
        signal *= np.exp(0.12 * wander(random, samples, 1200 * rate))
        yield SimulatedFile(start, in_microvolts(subject, signal), seizures)
        start += 6 * _HOUR + _CLIP_SECONDS * int(random.integers(12))


def _write_clips(folder: Path, files: Iterator[SimulatedFile], cohort: PredictionCohort) -> None:
    rate = cohort.sampling_rate
    written: Counter[str] = Counter()
    for file in files:
        state = "preictal" if file.seizures else "interictal"
        for sequence, clip in enumerate(
            np.split(file.microvolts[:, : _HOUR * rate], _HOUR // _CLIP_SECONDS, axis=1), 1
        ):
            written[state] += 1
            write_kaggle_clip(folder, state, written[state], clip, rate, sequence)
            if written["test"] < cohort.test_clips:
                written["test"] += 1
                write_kaggle_clip(folder, "test", written["test"], clip[:, ::-1], rate, None)
