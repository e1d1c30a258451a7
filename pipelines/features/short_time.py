"""Pieces of signal placed relative to each second, which makes a frame independent of how a recording is cut."""

from collections.abc import Iterator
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
SAMPLES_AT_ONCE = 1_000_000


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


def _pieces(excerpt: Excerpt, offset: int, length: int) -> Iterator[tuple[slice, NDArray[np.float32]]]:
    """Copies of the samples from `offset` after each second's start, as (frames, channels, length).

    They come a few frames at a time, because together they are several times the size of the signal.
    """
    runs = sliding_window_view(excerpt.samples, length, axis=1).transpose(1, 0, 2)
    size = max(SAMPLES_AT_ONCE // runs[0].size, 1)
    for frames in (slice(first, first + size) for first in range(0, len(excerpt.second_starts), size)):
        yield frames, runs[excerpt.second_starts[frames] + offset]


def project(excerpt: Excerpt, offset: int, kernels: NDArray[np.float32]) -> NDArray[np.float32]:
    """The samples from `offset` after each second's start, times `kernels`, as (frames, channels, kernels)."""
    projected = np.empty((len(excerpt.second_starts), len(excerpt.samples), kernels.shape[1]), np.float32)
    for frames, samples in _pieces(excerpt, offset, len(kernels)):
        np.matmul(samples.reshape(-1, len(kernels)), kernels, out=projected[frames].reshape(-1, kernels.shape[1]))
    return projected


def power_taper(name: str, length: int) -> NDArray[np.float64]:
    """A periodic taper, scaled so that a squared Fourier coefficient is the one-sided power in its bin."""
    # NumPy's, because scipy.signal would take a second to import in each worker.
    taper = {"blackman": np.blackman, "hamming": np.hamming, "hann": np.hanning}[name](length + 1)[:-1]
    return taper * np.sqrt(2 / (length * np.sum(taper**2)))


def periodograms(excerpt: Excerpt, below_hz: float = np.inf) -> tuple[NDArray[np.float64], NDArray[np.complex64]]:
    """Frequencies and (frames, channels, bins) spectra whose mean power over a run of frames is Welch's estimate."""
    length = round(PERIODOGRAM_SECONDS * excerpt.sampling_rate)
    taper = power_taper("hann", length).astype(np.float32)
    offset = int(step_centres(excerpt.sampling_rate, 1)[0]) - length // 2
    # The Nyquist bin has no mirror image, so it is left out rather than counted twice.
    bins = int(min((length + 1) // 2, np.ceil(below_hz * PERIODOGRAM_SECONDS)))
    spectra = np.empty((len(excerpt.second_starts), len(excerpt.samples), bins), np.complex64)
    for frames, segments in _pieces(excerpt, offset, length):
        segments -= np.einsum("fcs->fc", segments)[..., None] / length
        segments *= taper
        spectra[frames] = scipy.fft.rfft(segments, overwrite_x=True)[..., :bins]
    # Nominal frequencies put a band's edges on the same bins at every sampling rate.
    return np.arange(bins) / PERIODOGRAM_SECONDS, spectra
