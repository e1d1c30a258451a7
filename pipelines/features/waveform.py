"""The signal itself, at one rate whatever the recording's."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from pipelines.features.short_time import POWER_FLOOR, project
from pipelines.features.view import Excerpt, View

ZERO_CROSSINGS = 8
FLOAT16_LIMIT = 65_000
QUIET_MICROVOLTS = 10


@cache
def _resampling_kernels(sampling_rate: float, samples: int) -> tuple[int, NDArray[np.float32]]:
    """How far before its second a kernel starts, and a Lanczos kernel for each new sample."""
    stretch = max(1.0, sampling_rate / samples)
    lead = int(np.ceil(ZERO_CROSSINGS * stretch))
    taps = np.arange(-lead, int(np.ceil(sampling_rate)) + lead)
    distance = (taps[:, None] - np.arange(samples) * sampling_rate / samples) / stretch
    kernels = np.sinc(distance) * np.sinc(distance / ZERO_CROSSINGS) * (np.abs(distance) < ZERO_CROSSINGS)
    kernels /= kernels.sum(axis=0)
    kernels -= kernels.mean(axis=1, keepdims=True)
    # Rounding leaves values so small that they would slow the product down.
    return lead, np.where(np.abs(kernels) > 1e-12, kernels, 0).astype(np.float32)


def resampled_seconds(excerpt: Excerpt, samples: int) -> NDArray[np.float32]:
    """Each second as (frames, channels, samples), less its mean."""
    lead, kernels = _resampling_kernels(excerpt.sampling_rate, samples)
    return project(excerpt, -lead, kernels)


@dataclass(frozen=True)
class SignalView(View):
    """A view whose frames are (channels, samples). Against a baseline, every quiet channel is equally large."""

    def levels(self, frames: NDArray[np.float32]) -> NDArray[np.floating]:
        return np.log10(frames.var(axis=-1, keepdims=True) + POWER_FLOOR)

    def relative(self, frames: NDArray[np.float32], baseline: NDArray[np.float32]) -> NDArray[np.floating]:
        return frames * (QUIET_MICROVOLTS / 10 ** (baseline / 2))


@dataclass(frozen=True)
class WaveformView(SignalView):
    """Frames of (channels, samples) in microvolts, each less its mean."""

    name = "waveform"
    reach_seconds = 1
    samples: int = 128

    def compute(self, excerpt: Excerpt) -> NDArray[np.float16]:
        return resampled_seconds(excerpt, self.samples).clip(-FLOAT16_LIMIT, FLOAT16_LIMIT).astype(np.float16)
