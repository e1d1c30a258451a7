"""The one implementation of `Signal`: stored traces brought to the chosen channels, unit and rate."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pipelines.datasets.channels import Recipe
from pipelines.datasets.recording import Interval
from pipelines.datasets.resampling import read_resampled
from pipelines.datasets.source import SampleReader
from pipelines.errors import changed_meanwhile
from pipelines.hashing import file_state

# Far beyond any amplifier, yet its square summed over a window is finite in float32.
MAX_MICROVOLTS = 1e12


@dataclass(frozen=True)
class TraceGroup:
    """Traces of one rate, which are read together."""

    indices: tuple[int, ...]
    rate: float
    samples: int


@dataclass(frozen=True)
class DerivedSignal:
    """The wanted channels at the wanted rate, computed from a file's traces as they are read."""

    files: tuple[Path, ...]
    reader: SampleReader
    groups: tuple[TraceGroup, ...]
    recipes: tuple[Recipe, ...]
    sampling_rate: float
    samples: int
    gaps: tuple[Interval, ...]
    states: tuple[tuple[Path, str], ...]  # as in `Source`

    def stored(self, traces: list[int], start: int, stop: int) -> NDArray[np.float32]:
        """As `SampleReader.read`, but only from the very files whose header was read, and which were then hashed."""
        try:
            return self.reader.read(traces, start, stop)
        finally:
            for path, state in self.states:
                if not path.exists() or file_state(path) != state:
                    raise changed_meanwhile(path)

    def read(self, start: int, stop: int) -> NDArray[np.float32]:
        """As `Signal.read`; samples outside the recording are zero."""
        values = np.zeros((len(self.recipes), max(stop - start, 0)), np.float32)
        low, high = max(start, 0), min(stop, self.samples)
        if low >= high:
            return values
        with np.errstate(invalid="ignore", over="ignore"):
            traces: dict[int, NDArray[np.float32]] = {}
            for group in self.groups:
                read = partial(self.stored, list(group.indices))
                rows = read_resampled(read, group.samples, self.sampling_rate / group.rate, low, high)
                traces.update(zip(group.indices, rows, strict=True))
            for row, recipe in zip(values[:, low - start : high - start], self.recipes, strict=True):
                for index, weight in recipe:
                    row += traces[index] * np.float32(weight)
                row[~(np.abs(row) < MAX_MICROVOLTS)] = 0
        for gap in self.gaps:
            first, last = (max(round(second * self.sampling_rate) - start, 0) for second in gap)
            values[:, first:last] = 0
        return values
