"""What a channel's activity looks like, apart from how large it is."""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from pipelines.features.short_time import POWER_FLOOR, periodograms, project
from pipelines.features.view import Excerpt, View

LOW_EDGES_HZ = (0.5, 1, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 10, 12, 15, 18, 22, 27, 33, 40, 48)
# The gap leaves out the mains, at 50 Hz or 60 Hz.
BANDS_HZ = (*pairwise(LOW_EDGES_HZ), (65, 95))
PASSBAND_HZ = (1, 28)
RATE = 64
SEGMENT_SECONDS = 2
FILTER_REACH_SECONDS = 1
DEVIATION_FLOOR = 0.01  # microvolts; below it, a channel counts as flat


@cache
def _band_pass_kernels(sampling_rate: float) -> tuple[int, NDArray[np.float32]]:
    """How far before its second a kernel starts, and a Hann-windowed sinc for each sample of the segment around it."""
    lead = round(((SEGMENT_SECONDS - 1) / 2 + FILTER_REACH_SECONDS) * sampling_rate)
    taps = np.arange(-lead, round(sampling_rate) + lead) / sampling_rate
    delays = taps[:, None] - (np.arange(SEGMENT_SECONDS * RATE) / RATE - (SEGMENT_SECONDS - 1) / 2)
    taper = np.cos(np.pi / 2 * delays / FILTER_REACH_SECONDS) ** 2 * (np.abs(delays) < FILTER_REACH_SECONDS)
    low, high = (np.sinc(2 * min(hz, sampling_rate / 2) * delays) * taper for hz in PASSBAND_HZ)
    kernels = high / high.sum(axis=0) - low / low.sum(axis=0)
    return lead, np.where(np.abs(kernels) > 1e-12, kernels, 0).astype(np.float32)


def waveform_shape(segments: NDArray[np.float32]) -> NDArray[np.float32]:
    """Of (frames, channels, samples): log kurtosis, root of absolute skewness, the autocorrelation's highest
    return and its lowest value within a second, and the mean absolute correlation with the other channels.
    """
    _, channels, length = segments.shape
    scores = segments - segments.mean(axis=-1, keepdims=True)
    scores /= np.maximum(scores.std(axis=-1, keepdims=True), DEVIATION_FLOOR)
    squares = scores * scores
    kurtosis = np.einsum("fcs,fcs->fc", squares, squares) / length
    skewness = np.einsum("fcs,fcs->fc", squares, scores) / length
    spectra = scipy.fft.rfft(scores, 3 * RATE)
    # Halfway between the biased estimate, which hides slow rhythms, and the unbiased one, which is noisy.
    overlaps = length - np.arange(RATE, dtype=np.float32) / 2
    autocorrelation = scipy.fft.irfft(spectra.real**2 + spectra.imag**2)[..., :RATE] / overlaps
    highest_return = (autocorrelation * np.logical_or.accumulate(autocorrelation < 0, axis=-1)).max(axis=-1)
    correlations = np.abs(scores @ scores.transpose(0, 2, 1)).sum(axis=-1) / length - squares.mean(axis=-1)
    measures = [
        np.log(np.maximum(kurtosis, 1)),
        np.sqrt(np.abs(skewness)),
        highest_return,
        autocorrelation.min(axis=-1),
        correlations / max(channels - 1, 1),
    ]
    return np.stack(measures, axis=-1)


@dataclass(frozen=True)
class RhythmView(View):
    """Frames of (channels, features), from the two seconds around each second.

    The first feature is the level: the mean of the bands' log10 power. No other depends on gain or polarity: each
    band less the level, then the `waveform_shape` of the band-passed signal and of its slope.
    """

    name = "rhythm"

    def compute(self, excerpt: Excerpt) -> NDArray[np.float16]:
        frequencies, spectra = periodograms(excerpt)
        power = spectra.real**2 + spectra.imag**2
        bands = [
            power[..., first:last].mean(axis=-1)
            for first, last in np.searchsorted(frequencies, BANDS_HZ)
            if last > first
        ]
        log_power = np.log10(np.stack(bands, axis=-1) + POWER_FLOOR)
        level = log_power.mean(axis=-1, keepdims=True)
        lead, kernels = _band_pass_kernels(excerpt.sampling_rate)
        segments = project(excerpt, -lead, kernels)
        features = [level, log_power - level, waveform_shape(segments), waveform_shape(np.diff(segments))]
        return np.concatenate(features, axis=-1).astype(np.float16)
