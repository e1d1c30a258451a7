"""A recording as it is stored, before channels and rate are chosen."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from pipelines.datasets.recording import Clip, Interval
from pipelines.hashing import file_state

MAX_CHANNELS = 2048
MAX_SAMPLING_RATE = 100_000.0
MAX_SECONDS = 366 * 86_400.0


class Trace(NamedTuple):
    """One stored signal."""

    label: str
    unit: str
    rate: float
    samples: int
    eeg: bool | None = None  # None leaves it to the label and the unit
    calibrated: bool = True


class Event(NamedTuple):
    """An annotation, before anything is known of its meaning."""

    onset: float
    duration: float | None
    text: str
    place: str = ""  # where it is written, if not in the recording itself
    raw: bytes = b""  # the text as stored, where its encoding is not stated
    seizure_type: str = ""  # from a column of its own


class SampleReader(Protocol):
    def read(self, traces: list[int], start: int, stop: int) -> NDArray[np.float32]:
        """A range that lies within traces of one rate, in their own units; NaN where a sample is invalid."""


@dataclass(frozen=True)
class Source:
    """An opened file: its traces, its events, and a reader for its samples."""

    files: tuple[Path, ...]
    traces: tuple[Trace, ...]
    seconds: float
    reader: SampleReader
    gaps: tuple[Interval, ...] = ()
    clock: float | None = None  # the start in seconds since 1970; it goes no further than `assemble`
    repairs: tuple[str, ...] = ()
    states: tuple[tuple[Path, int], ...] = ()  # the `file_state` of each file when its header was read
    beside: tuple[Path, ...] = ()  # further files that were read, for marks or names
    hides_gaps: bool = False  # its format counts only stored samples, and so does whatever lists its marks in seconds
    reading: str = ""  # what else than its files decides its samples

    def __post_init__(self) -> None:
        now = {path: file_state(path) for path in self.files if path.is_absolute()}  # an array has only a name
        object.__setattr__(self, "states", tuple((now | dict(self.states)).items()))

    @property
    def recorded_seconds(self) -> float:
        return self.seconds - sum(gap.end - gap.start for gap in self.gaps)

    def placed(self, event: Event) -> Event:
        """An event whose times count as this format does, on the timeline that has the gaps."""
        if not (self.hides_gaps and self.gaps):
            return event
        onset, end = event.onset, event.onset + (event.duration or 0)
        for gap in self.gaps:
            onset += (gap.end - gap.start) * (onset >= gap.start - 1e-6)
            end += (gap.end - gap.start) * (end > gap.start + 1e-6)
        return event._replace(onset=onset, duration=event.duration and end - onset)


@dataclass(frozen=True)
class Entry:
    """What a layout knows about one recording."""

    name: str
    subject: str
    source: Source | None
    seizures: tuple[Interval, ...] = ()
    annotated_in: str = ""  # where the seizures were written down, for messages
    start: float | None = None  # seconds on any clock that the subject's recordings share
    labelled: bool = True
    clip: Clip | None = None
    stated_seconds: float = 0.0  # these two stand in for a source that is not on disk
    stated_rate: float = 256.0
    path: Path | None = None  # where it is, or would be
    events: tuple[Event, ...] = ()  # marks that have yet to be paired into seizures
    evidence: Mapping[Interval, str] = field(default_factory=dict)  # the marks that seizures came from
    seizure_types: Mapping[Interval, str] = field(default_factory=dict)  # as written, before seizures are joined

    @property
    def seconds(self) -> float:
        return self.source.seconds if self.source else self.stated_seconds
