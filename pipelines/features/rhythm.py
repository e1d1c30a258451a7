"""What a channel's activity looks like, apart from how large it is."""

from collections.abc import Sequence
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
# What is left whatever a hospital's filters are.
NARROW_BANDS_HZ = tuple(band for band in BANDS_HZ if band[0] >= 1.5 and band[1] <= 33)
MAINS_HZ = ((49, 51.5), (59, 61.5))
# As ratios of power to that of the median channel.
FLAT_BELOW, DETACHED_MAINS_ABOVE = 1e-3, 100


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


def waveform_shape(segments: NDArray[np.float32], usable: NDArray[np.bool_] | None = None) -> NDArray[np.float32]:
    """Of (frames, channels, samples): log kurtosis, root of absolute skewness, the autocorrelation's highest
    return and its lowest value within a second, and the mean absolute correlation with the other `usable` channels.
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
    others: int | NDArray[np.int64] = max(channels - 1, 1)
    if usable is not None:
        scores, others = scores * usable[..., None], np.maximum(usable.sum(axis=1, keepdims=True) - 1, 1)
    correlations = np.abs(scores @ scores.transpose(0, 2, 1)).sum(axis=-1) / length - squares.mean(axis=-1)
    measures = [
        np.log(np.maximum(kurtosis, 1)),
        np.sqrt(np.abs(skewness)),
        highest_return,
        autocorrelation.min(axis=-1),
        correlations / others,
    ]
    return np.stack(measures, axis=-1)


def _features(
    excerpt: Excerpt,
    frequencies: NDArray[np.float64],
    power: NDArray[np.floating],
    bands_hz: Sequence[tuple[float, float]],
    usable: NDArray[np.bool_] | None = None,
) -> NDArray[np.floating]:
    edges = np.searchsorted(frequencies, bands_hz)
    bands = [power[..., first:last].mean(axis=-1) for first, last in edges if last > first]
    log_power = np.log10(np.stack(bands, axis=-1) + POWER_FLOOR)
    level = log_power.mean(axis=-1, keepdims=True)
    lead, kernels = _band_pass_kernels(excerpt.sampling_rate)
    segments = project(excerpt, -lead, kernels)
    shapes = [waveform_shape(segments, usable), waveform_shape(np.diff(segments), usable)]
    return np.concatenate([level, log_power - level, *shapes], axis=-1)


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
        return _features(excerpt, frequencies, power, BANDS_HZ).astype(np.float16)

    def levels(self, frames: NDArray[np.float32]) -> NDArray[np.floating]:
        """The level alone. Against their baselines, the other features would lose what a seizure looks like."""
        return frames[..., :1]

    def relative(self, frames: NDArray[np.float32], baseline: NDArray[np.float32]) -> NDArray[np.floating]:
        return np.dstack([frames[..., :1] - baseline, frames[..., 1:]])


def _above_median(power: NDArray[np.floating], among: NDArray[np.bool_], ratio: float) -> NDArray[np.bool_]:
    """Of (frames, channels). With an even number to choose `among`, the median is the lower of the middle two."""
    ordered = np.sort(np.where(among, power, np.inf), axis=1)
    return power > ratio * np.take_along_axis(ordered, np.maximum(among.sum(axis=1, keepdims=True) - 1, 0) // 2, 1)


def usable_channels(frequencies: NDArray[np.float64], power: NDArray[np.floating]) -> NDArray[np.bool_]:
    """(frames, channels): those that are neither flat, nor drowned in mains as a detached electrode is."""

    def within(*bands: tuple[float, float]) -> NDArray[np.floating]:
        return np.sum([power[..., (frequencies >= low) & (frequencies < high)].sum(axis=-1) for low, high in bands], 0)

    eeg, mains = within(PASSBAND_HZ), within(*MAINS_HZ)
    live = eeg > DEVIATION_FLOOR**2
    detached = (mains > eeg) & _above_median(mains, live, DETACHED_MAINS_ABOVE)
    return live & ~detached & _above_median(eeg, live, FLAT_BELOW)


@dataclass(frozen=True)
class NarrowRhythmView(View):
    """`RhythmView` with the bands that every hospital's filters pass, and one more feature, which is last.

    That is 1 for a usable channel. Every feature of a flat or detached one is 0, and it affects no other's.
    """

    name = "narrow_rhythm"

    def compute(self, excerpt: Excerpt) -> NDArray[np.float16]:
        frequencies, spectra = periodograms(excerpt)
        power = spectra.real**2 + spectra.imag**2
        usable = usable_channels(frequencies, power)
        features = _features(excerpt, frequencies, power, NARROW_BANDS_HZ, usable)
        return (np.dstack([features, usable]) * usable[..., None]).astype(np.float16)

    def levels(self, frames: NDArray[np.float32]) -> NDArray[np.floating]:
        return np.where(frames[..., -1:], frames[..., :1], np.nan)

    def relative(self, frames: NDArray[np.float32], baseline: NDArray[np.float32]) -> NDArray[np.floating]:
        return np.dstack([frames[..., :1] - baseline * frames[..., -1:], frames[..., 1:]])
