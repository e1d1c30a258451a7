"""Yuan's spectrograms."""

from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from pipelines.features.short_time import SteppedView, log_power, power_taper, step_centres
from pipelines.features.view import Excerpt

StftWindow = Literal["blackman", "hamming", "hann"]
SEGMENT_SECONDS = 0.5
BINS = 32


@cache
def _fourier_kernels(window: StftWindow, length: int) -> NDArray[np.float32]:
    """(real and imaginary part, samples, bins). For so few bins, one product beats removing, tapering and an FFT."""
    bins = np.arange(1, min(BINS, length // 2) + 1)
    waves = power_taper(window, length)[:, None] * np.exp(-2j * np.pi * np.arange(length)[:, None] * bins / length)
    waves -= waves.mean(axis=0)  # the same as taking each segment's mean from it
    return np.stack([waves.real, waves.imag]).astype(np.float32)


@dataclass(frozen=True)
class StftView(SteppedView):
    """Frames of (steps, channels, bins): log10 power at 2, 4, ... 64 Hz, as far as the sampling rate allows."""

    name = "stft"
    reach_seconds = 1
    window: StftWindow = "blackman"

    def compute(self, excerpt: Excerpt) -> NDArray[np.float16]:
        length = round(SEGMENT_SECONDS * excerpt.sampling_rate)
        kernels = _fourier_kernels(self.window, length)
        starts = excerpt.second_starts[:, None] + step_centres(excerpt.sampling_rate) - length // 2
        frames = np.empty((*starts.shape, len(excerpt.samples), kernels.shape[-1]), np.float16)
        for channel, samples in enumerate(excerpt.samples):
            real, imaginary = sliding_window_view(samples, length)[starts.ravel()] @ kernels
            frames[:, :, channel] = log_power(real**2 + imaginary**2).reshape(*starts.shape, -1)
        return frames
