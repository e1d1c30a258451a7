"""Samples that the caller holds in an array."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipelines.datasets.channels import microvolts_per
from pipelines.datasets.source import MAX_SAMPLING_RATE, Source, Trace
from pipelines.errors import InputError


@dataclass(frozen=True)
class _ArrayReader:
    samples: NDArray[Any]

    def read(self, traces: list[int], start: int, stop: int) -> NDArray[np.float32]:
        return self.samples[traces, start:stop].astype(np.float32)


def source_of_array(samples: NDArray[Any], rate: float | None, channels: Sequence[str] | None, unit: str) -> Source:
    """`samples` are (channels, samples)."""
    if rate is None or channels is None:
        raise InputError("An array needs sampling_rate= and channels=, with a name for each of its rows.")
    if not (isinstance(rate, Real) and 1 <= rate <= MAX_SAMPLING_RATE):
        raise InputError(f"sampling_rate is {rate!r}. Give a number from 1 to {MAX_SAMPLING_RATE:g} Hz.")
    if isinstance(channels, str) or not np.iterable(channels) or not all(isinstance(name, str) for name in channels):
        raise InputError("channels must be a list of names, such as ['FP1-F7', 'F7-T7'].")
    if samples.dtype.kind not in "iuf":
        raise InputError(f"The array holds {samples.dtype}. Give real numbers.")
    if samples.ndim != 2 or len(samples) != len(channels):
        raise InputError(
            f"The array's shape is {samples.shape}. With these channels it must be ({len(channels)}, samples)."
        )
    if not isinstance(unit, str) or microvolts_per(unit) is None:
        raise InputError(f"unit is {unit!r}. Give 'uV', 'mV' or 'V'.")
    traces = tuple(Trace(str(name), unit, float(rate), samples.shape[1]) for name in channels)
    return Source((Path("The array"),), traces, samples.shape[1] / float(rate), _ArrayReader(samples))
