"""The one implementation of `Signal`: stored traces brought to the chosen channels, unit and rate."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pipelines.datasets.channels import Recipe
from pipelines.datasets.recording import Interval
from pipelines.datasets.source import SampleReader
from pipelines.errors import changed_meanwhile
from pipelines.hashing import file_state

# Far beyond any amplifier, yet its square summed over a window is finite in float32.
MAX_MICROVOLTS = 1e12
_ZERO_CROSSINGS = 16  # of the low-pass filter, on each side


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
    states: tuple[tuple[Path, int], ...]  # this and the next as in `Source`
    reading: str = ""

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
                if not -MAX_MICROVOLTS < row.min() <= row.max() < MAX_MICROVOLTS:
                    row[~(np.abs(row) < MAX_MICROVOLTS)] = 0
        for gap in self.gaps:
            first, last = (max(round(second * self.sampling_rate) - start, 0) for second in gap)
            values[:, first:last] = 0
        return values


def read_resampled(
    read: Callable[[int, int], NDArray[np.float32]], stored_samples: int, ratio: float, start: int, stop: int
) -> NDArray[np.float32]:
    """Samples `start` to `stop` at `ratio` times the stored rate. They equal the same stretch of the resampled whole.

    The first and last values extend the signal.
    """
    fraction = (
        Fraction(ratio).limit_denominator(20_000) if ratio < 1 else 1 / Fraction(1 / ratio).limit_denominator(30_000)
    )
    up, down = fraction.numerator, fraction.denominator
    if up == down:
        return _read_extended(read, stored_samples, start, stop)
    from scipy.signal import resample_poly

    margin = _ZERO_CROSSINGS * max(up, down) // up + down // up + 4
    # Starting on a multiple of `down` keeps every output sample on the same phase of the filter.
    first = (start * down // up - margin) // down * down
    stored = _read_extended(read, stored_samples, first, stop * down // up + margin)
    skip = start - first * up // down
    resampled = resample_poly(stored, up, down, axis=1, window=_low_pass(up, down))
    return resampled[:, skip : skip + stop - start].astype(np.float32)


def _read_extended(
    read: Callable[[int, int], NDArray[np.float32]], samples: int, start: int, stop: int
) -> NDArray[np.float32]:
    if start >= 0 and stop <= samples:
        return read(start, stop)
    positions = np.clip(np.arange(start, stop), 0, samples - 1)
    return read(int(positions[0]), int(positions[-1]) + 1)[:, positions - positions[0]]


@lru_cache(maxsize=8)
def _low_pass(up: int, down: int) -> NDArray[np.float64]:
    from scipy.signal import firwin

    longer = max(up, down)
    taps = firwin(2 * _ZERO_CROSSINGS * longer + 1, 0.95 / longer, window=("kaiser", 7.0))
    # Each phase passes a constant exactly; otherwise an amplifier's offset of millivolts would become a tone.
    phases = np.arange(len(taps)) % up
    return taps / (np.bincount(phases, taps)[phases] * up)
