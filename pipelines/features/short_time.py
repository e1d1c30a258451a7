"""Pieces of signal placed relative to each second, which makes a frame independent of how a recording is cut."""

from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from pipelines.features.view import Excerpt, View

STEPS_A_SECOND = 4
# In squared microvolts, below any amplifier's noise; it keeps a flat channel finite.
POWER_FLOOR = 1e-3
PERIODOGRAM_SECONDS = 2


@dataclass(frozen=True)
class SteppedView(View):
    """A view whose frames are (STEPS_A_SECOND, channels, features): the first axis is time within the second."""

    @property
    def steps(self) -> int:
        return STEPS_A_SECOND


def step_centres(sampling_rate: float, steps: int = STEPS_A_SECOND) -> NDArray[np.int64]:
    """The middle sample of each of a second's equal parts."""
    return np.rint((np.arange(steps) + 0.5) * sampling_rate / steps).astype(np.int64)


def log_power(power: NDArray[np.floating]) -> NDArray[np.float16]:
    return np.log10(power + POWER_FLOOR).astype(np.float16)


def project(excerpt: Excerpt, offset: int, kernels: NDArray[np.float32]) -> NDArray[np.float32]:
    """The samples from `offset` after each second's start, times `kernels`, as (frames, channels, kernels)."""
    starts = excerpt.second_starts + offset
    projected = np.empty((len(starts), len(excerpt.samples), kernels.shape[1]), np.float32)
    # A channel at a time, because the overlapping copies are several times the size of the signal.
    for channel, samples in enumerate(excerpt.samples):
        projected[:, channel] = sliding_window_view(samples, len(kernels))[starts] @ kernels
    return projected


def power_taper(name: str, length: int) -> NDArray[np.float64]:
    """A periodic taper, scaled so that a squared Fourier coefficient is the one-sided power in its bin."""
    # NumPy's, because scipy.signal would take a second to import in each worker.
    taper = {"blackman": np.blackman, "hamming": np.hamming, "hann": np.hanning}[name](length + 1)[:-1]
    return taper * np.sqrt(2 / (length * np.sum(taper**2)))


def periodograms(excerpt: Excerpt) -> tuple[NDArray[np.float64], NDArray[np.complex64]]:
    """Frequencies and (frames, channels, bins) spectra whose mean power over a run of frames is Welch's estimate."""
    length = round(PERIODOGRAM_SECONDS * excerpt.sampling_rate)
    taper = power_taper("hann", length).astype(np.float32)
    starts = excerpt.second_starts + step_centres(excerpt.sampling_rate, 1) - length // 2
    # The Nyquist bin has no mirror image, so it is left out rather than counted twice.
    bins = (length + 1) // 2
    spectra = np.empty((len(starts), len(excerpt.samples), bins), np.complex64)
    for channel, samples in enumerate(excerpt.samples):
        segments = sliding_window_view(samples, length)[starts]
        segments -= segments.mean(axis=-1, keepdims=True)
        segments *= taper
        spectra[:, channel] = scipy.fft.rfft(segments, overwrite_x=True)[:, :bins]
    # Nominal frequencies put a band's edges on the same bins at every sampling rate.
    return np.arange(bins) / PERIODOGRAM_SECONDS, spectra
