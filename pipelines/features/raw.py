"""The continuous signal at a chosen rate, for networks that learn their own filters."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from pipelines.features.short_time import project
from pipelines.features.view import Excerpt
from pipelines.features.waveform import FLOAT16_LIMIT, ZERO_CROSSINGS, SignalView

DRIFT_REACH_SECONDS = 1.5  # taking away a Hann-weighted mean this wide halves the amplitude at 1/3 Hz


@cache
def _kernels(sampling_rate: float, rate: int) -> tuple[int, NDArray[np.float32]]:
    """How far before its second a kernel starts, and for each new sample a Lanczos kernel less the local mean."""
    lead = int(np.ceil(DRIFT_REACH_SECONDS * sampling_rate))
    delays = np.arange(-lead, int(np.ceil(sampling_rate)) + lead)[:, None] / sampling_rate - np.arange(rate) / rate
    distance = delays * min(rate, sampling_rate)
    resampling = np.sinc(distance) * np.sinc(distance / ZERO_CROSSINGS) * (np.abs(distance) < ZERO_CROSSINGS)
    mean = np.cos(np.pi / 2 * delays / DRIFT_REACH_SECONDS) ** 2 * (np.abs(delays) < DRIFT_REACH_SECONDS)
    kernels = resampling / resampling.sum(axis=0) - mean / mean.sum(axis=0)
    return lead, np.where(np.abs(kernels) > 1e-12, kernels, 0).astype(np.float32)


@dataclass(frozen=True)
class RawView(SignalView):
    """Frames of (channels, samples) in microvolts, without drift. Consecutive frames join with no step."""

    name = "raw"
    reach_seconds = 2
    rate: int = 128

    def compute(self, excerpt: Excerpt) -> NDArray[np.float16]:
        lead, kernels = _kernels(excerpt.sampling_rate, self.rate)
        return project(excerpt, -lead, kernels).clip(-FLOAT16_LIMIT, FLOAT16_LIMIT).astype(np.float16)
