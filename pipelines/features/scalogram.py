"""Yuan's scalograms: a continuous wavelet transform, evaluated only at the instants that are kept."""

from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from pipelines.features.short_time import STEPS_A_SECOND, SteppedView, log_power, project, step_centres
from pipelines.features.view import Excerpt

Wavelet = Literal["morlet", "morse", "bump"]
OCTAVES_HZ = (2, 4, 8, 16, 32)
VOICES = 4
# A wavelet is cut off this many periods of its octave's lowest frequency from its centre: 3 s at most.
REACH_PERIODS = 6


def wavelet_response(wavelet: Wavelet, ratio: NDArray[np.float64]) -> NDArray[np.float64]:
    """The analytic wavelet's gain at `ratio` times its peak frequency."""
    ratio = np.maximum(ratio, 1e-9)
    match wavelet:
        case "morlet":
            return np.exp(-((6 * (ratio - 1)) ** 2) / 2)
        case "morse":
            symmetry, decay = 3, 20
            return np.exp(decay * np.log(ratio) + decay / symmetry * (1 - ratio**symmetry))
        case "bump":
            centre, half_width = 5, 0.6
            return np.exp(1 - 1 / np.maximum(1 - (centre * (ratio - 1) / half_width) ** 2, 1e-9))


def octave_frequencies(lowest_hz: int, sampling_rate: float) -> NDArray[np.float64]:
    frequencies = lowest_hz * 2 ** (np.arange(VOICES) / VOICES)
    return frequencies[frequencies < sampling_rate / 2]


@cache
def _octave_kernels(wavelet: Wavelet, lowest_hz: int, sampling_rate: float) -> tuple[int, NDArray[np.float32]]:
    """The reach in samples, and kernels as (taps, [real and imaginary part, instants, voices])."""
    reach = round(REACH_PERIODS / lowest_hz * sampling_rate)
    grid = scipy.fft.fftfreq(16 * reach, 1 / sampling_rate)
    ratios = grid[:, None] / octave_frequencies(lowest_hz, sampling_rate)
    shapes = scipy.fft.ifft(wavelet_response(wavelet, ratios), axis=0)[np.arange(-reach, reach + 1)]
    shapes -= shapes.mean(axis=0)  # so that cutting the tails lets no offset through
    # A wavelet's power changes no faster than its bandwidth, so about one instant a period is enough.
    instants = step_centres(sampling_rate, max(STEPS_A_SECOND, lowest_hz))
    kernels = np.zeros((instants[-1] + len(shapes), 2, len(instants), shapes.shape[1]), np.float32)
    for index, instant in enumerate(instants):
        kernels[instant : instant + len(shapes), :, index] = np.stack([shapes.real, shapes.imag], axis=1)
    return reach, kernels.reshape(len(kernels), -1)


@dataclass(frozen=True)
class ScalogramView(SteppedView):
    """Frames of (steps, channels, scales): log10 mean power from 2 to 54 Hz, as far as the sampling rate allows."""

    name = "scalogram"
    reach_seconds = 3
    wavelet: Wavelet = "morlet"

    def compute(self, excerpt: Excerpt) -> NDArray[np.float16]:
        octaves = []
        for lowest_hz in OCTAVES_HZ:
            if voices := len(octave_frequencies(lowest_hz, excerpt.sampling_rate)):
                reach, kernels = _octave_kernels(self.wavelet, lowest_hz, excerpt.sampling_rate)
                parts = project(excerpt, -reach, kernels)
                parts = parts.reshape(*parts.shape[:2], 2, STEPS_A_SECOND, -1, voices)
                octaves.append(np.einsum("fcpsiv,fcpsiv->fscv", parts, parts) / parts.shape[4])
        return log_power(np.concatenate(octaves, axis=-1))
