"""What every reader produces: recordings whose signal is read on demand."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray


class Interval(NamedTuple):
    """Seconds from the start of a recording; `end` is exclusive."""

    start: float
    end: float


def runs_of(mask: NDArray[np.bool_]) -> list[tuple[int, int]]:
    """The start and exclusive end of each run of True."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def whole_seconds(seconds: float, holes: Iterable[Interval]) -> list[tuple[int, int]]:
    """The runs of whole seconds that are left of a recording this long."""
    slack = 0.01  # rates such as 399.6098 Hz leave a whole number of seconds a hair short
    edges = [0.0, *(edge for hole in sorted(holes) for edge in hole), seconds]
    runs = [(math.ceil(start - slack), int(stop + slack)) for start, stop in zip(edges[::2], edges[1::2], strict=True)]
    return [(start, stop) for start, stop in runs if stop > start]


class Signal(Protocol):
    """A picklable handle on a recording's samples, which several threads may read at once."""

    @property
    def files(self) -> tuple[Path, ...]:
        """The absolute paths that the samples come from; their contents name a feature store."""

    def read(self, start: int, stop: int) -> NDArray[np.float32]:
        """Samples `start` to `stop` as (channels, samples): microvolts, always finite, zero in gaps.

        A sample has the same value whichever range it is read in.
        """


@dataclass(frozen=True)
class Clip:
    """The label of a recording that was published already cut for prediction."""

    state: Literal["preictal", "interictal"]
    hour: int  # shared by the consecutive clips of one subject and state
    sequence: int  # the place within that hour, from 1


@dataclass(frozen=True)
class Recording:
    """One file's signal and seizures, and whose they are."""

    name: str  # unique within its dataset
    subject: str  # where subjects are unknown, the recording's own name
    channels: tuple[str, ...]
    sampling_rate: float
    samples: int  # on a timeline that includes the gaps
    signal: Signal | None  # None when only the annotations are on disk
    seizures: tuple[Interval, ...] = ()  # in order, not overlapping
    gaps: tuple[Interval, ...] = ()  # in order, not overlapping
    start: float | None = None  # seconds on the subject's own timeline; never a calendar date
    labelled: bool = True  # False when nothing says whether it holds seizures
    clip: Clip | None = None
    dropouts: tuple[Interval, ...] = ()  # recorded, but without EEG; they overlap no gap
    seizure_types: tuple[str, ...] = ()  # one for each seizure, which is empty if unknown; or none

    @property
    def seconds(self) -> float:
        return self.samples / self.sampling_rate

    @property
    def usable(self) -> list[tuple[int, int]]:
        """The runs of whole seconds between its gaps and dropouts. Nothing else is trained on or scored."""
        return whole_seconds(self.seconds, (*self.gaps, *self.dropouts))

    @property
    def without_signal(self) -> list[tuple[int, int]]:
        """The runs of its other whole seconds."""
        return whole_seconds(self.seconds, (Interval(*run) for run in self.usable))

    @property
    def unscorable_seizures(self) -> list[Interval]:
        """Those of which no second is usable."""
        return [
            seizure
            for start, stop in self.without_signal
            for seizure in self.seizures
            if start <= round(seizure.start) < stop and min(round(seizure.end), int(self.seconds)) <= stop
        ]


@dataclass(frozen=True)
class Dataset:
    """Recordings in a fixed order: by subject, then by time. One subject's share channels and rate."""

    name: str
    recordings: tuple[Recording, ...]
    simulated: bool = False
    subjects_known: bool = True
    warnings: tuple[str, ...] = ()
    label_warnings: tuple[str, ...] = ()  # those of them that bear on labels or subjects
    unannotated: tuple[str, ...] = ()  # the recordings that are only taken to be free of seizures
    # Where several datasets were combined: the one that each subject is from.
    origins: Mapping[str, str] = field(default_factory=dict)

    @property
    def subjects(self) -> list[str]:
        return list(dict.fromkeys(recording.subject for recording in self.recordings))

    def summary(self) -> dict[str, Any]:
        """The `dataset` object of result.json."""
        seizures = [seizure for recording in self.recordings for seizure in recording.seizures]
        missing = {each.name: list(map(list, runs)) for each in self.recordings if (runs := each.without_signal)}
        unscorable = {each.name: list(map(list, each.unscorable_seizures)) for each in self.recordings}
        rates = {recording.sampling_rate for recording in self.recordings}
        return {
            "name": self.name,
            "simulated": self.simulated,
            "subjects": len(self.subjects) if self.subjects_known else None,
            "recordings": len(self.recordings),
            "seizures": len(seizures),
            "seizure_seconds": round(sum(end - start for start, end in seizures), 3),
            "seconds": round(sum(recording.seconds for recording in self.recordings), 3),
            "seconds_without_signal": sum(stop - start for runs in missing.values() for start, stop in runs),
            "without_signal": missing,
            "unscorable_seizures": {name: own for name, own in unscorable.items() if own},
            "channels": list(dict.fromkeys(name for recording in self.recordings for name in recording.channels)),
            "sampling_rate": rates.pop() if len(rates) == 1 else None,
        }
