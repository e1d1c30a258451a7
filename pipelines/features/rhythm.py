"""What a channel's activity looks like, apart from how large it is."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import pairwise

import numpy as np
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
SEGMENTS_AT_ONCE = 4096  # their arrays stay in the processor's cache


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


def _band_passed(excerpt: Excerpt) -> NDArray[np.float32]:
    """The segment around each second, as (frames, channels, samples)."""
    (lead, kernels), second = _band_pass_kernels(excerpt.sampling_rate), round(excerpt.sampling_rate)
    if second != excerpt.sampling_rate:
        return project(excerpt, -lead, kernels)
    # A segment's second half is the next one's first, so each half is filtered once.
    starts, places = np.unique(excerpt.second_starts[:, None] + np.array([0, second], np.int64), return_inverse=True)
    halves = project(replace(excerpt, second_starts=starts), -lead, kernels[:-second, :RATE])
    return np.concatenate([halves[each] for each in places.reshape(-1, 2).T], axis=-1)


@cache
def _autocorrelation_matrices(length: int) -> list[NDArray[np.float32]]:
    """To the spectrum from a signal's even part and from its odd part, and from the power to the lags within a second.

    For so few samples these products are quicker than an FFT and its inverse. The frequencies lie between the usual
    ones, so all count alike.
    """
    frequencies = np.pi * (np.arange(3 * RATE // 2) + 0.5) / (3 * RATE // 2)
    times, lags = np.arange(-(-length // 2)) - (length - 1) / 2, np.arange(RATE)
    cosines = np.cos(np.outer(frequencies, times)) / np.where(times, 1, 2)  # a middle sample is added to itself
    # Halfway between the biased estimate, which hides slow rhythms, and the unbiased one, which is noisy.
    to_lags = np.cos(np.outer(lags, frequencies)) / len(frequencies) / (length - lags[:, None] / 2)
    return [each.astype(np.float32) for each in (cosines, np.sin(np.outer(frequencies, times)), to_lags)]


def _autocorrelation(signals: NDArray[np.float32]) -> NDArray[np.float32]:
    """Of (signals, samples), as (lags, signals)."""
    cosines, sines, to_lags = _autocorrelation_matrices(signals.shape[1])
    first, last = (np.ascontiguousarray(each[:, : cosines.shape[1]]) for each in (signals, signals[:, ::-1]))
    power, odd = cosines @ (first + last).T, sines @ (first - last).T
    power *= power
    power += np.square(odd, out=odd)
    return to_lags @ power


def waveform_shape(segments: NDArray[np.float32], usable: NDArray[np.bool_] | None = None) -> NDArray[np.float32]:
    """Of (frames, channels, samples): log kurtosis, root of absolute skewness, the autocorrelation's highest
    return and its lowest value within a second, and the mean absolute correlation with the other `usable` channels.
    """
    frames, channels, length = segments.shape
    scores = segments - np.einsum("fcs->fc", segments)[..., None] / length
    deviation = np.sqrt(np.vecdot(scores, scores) / length)
    scores *= (scale := 1 / np.maximum(deviation, DEVIATION_FLOOR))[..., None]
    squares = scores * scores
    kurtosis, skewness = np.vecdot(squares, squares) / length, np.vecdot(squares, scores) / length
    autocorrelation = _autocorrelation(scores.reshape(-1, length)).reshape(RATE, frames, channels)
    lags = np.arange(RATE, dtype=np.uint8)[:, None, None]
    first_negative = RATE - ((autocorrelation < 0) * (RATE - lags)).max(axis=0)
    highest_return = (autocorrelation * (lags >= first_negative)).max(axis=0)
    others: int | NDArray[np.int64] = max(channels - 1, 1)
    correlations = np.abs(scores @ scores.transpose(0, 2, 1))
    if usable is not None:
        correlations *= usable[:, None]
        others = np.maximum(usable.sum(axis=1, keepdims=True) - 1, 1)
    correlations = np.einsum("fcd->fc", correlations) / length - (deviation * scale) ** 2
    measures = [
        np.log(np.maximum(kurtosis, 1)),
        np.sqrt(np.abs(skewness)),
        highest_return,
        autocorrelation.min(axis=0),
        correlations / others,
    ]
    return np.stack(measures, axis=-1)


def _band_sums(frequencies: NDArray[np.float64], bands_hz: Sequence[tuple[float, float]]) -> NDArray[np.float32]:
    """(bins, bands): 1 where the band holds the bin."""
    lows, highs = np.transpose(bands_hz)
    return ((frequencies[:, None] >= lows) & (frequencies[:, None] < highs)).astype(np.float32)


def _in_pieces(
    features: Callable[[Excerpt, NDArray[np.float64], NDArray[np.float32]], NDArray[np.floating]],
    excerpt: Excerpt,
    below_hz: float,
) -> NDArray[np.float16]:
    """The `features` of a few frames at a time, from their frequencies and power."""
    pieces, size = [], max(SEGMENTS_AT_ONCE // len(excerpt.samples), 1)
    for first in range(0, len(excerpt.second_starts), size):
        piece = replace(excerpt, second_starts=excerpt.second_starts[first : first + size])
        frequencies, spectra = periodograms(piece, below_hz)
        pieces.append(features(piece, frequencies, np.abs(spectra) ** 2).astype(np.float16))
    return np.concatenate(pieces)


def _features(
    excerpt: Excerpt,
    frequencies: NDArray[np.float64],
    power: NDArray[np.floating],
    bands_hz: Sequence[tuple[float, float]],
    usable: NDArray[np.bool_] | None = None,
) -> NDArray[np.floating]:
    sums = _band_sums(frequencies, bands_hz)
    sums = sums[:, sums.any(axis=0)]
    log_power = np.log10(power @ (sums / sums.sum(axis=0)) + POWER_FLOOR)
    level = log_power.mean(axis=-1, keepdims=True)
    segments = _band_passed(excerpt)
    shapes = [waveform_shape(segments, usable), waveform_shape(np.diff(segments), usable)]
    return np.concatenate([level, log_power - level, *shapes], axis=-1)


@dataclass(frozen=True)
class RhythmView(View):
    """Frames of (channels, features), from the two seconds around each second.

    The first feature is the level: the mean of the bands' log10 power. No other depends on gain or polarity: each
    band less the level, then the `waveform_shape` of the band-passed signal and of its slope.
    """

    name = "rhythm"
    reach_seconds = 2

    def compute(self, excerpt: Excerpt) -> NDArray[np.float16]:
        return _in_pieces(partial(_features, bands_hz=BANDS_HZ), excerpt, BANDS_HZ[-1][1])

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
    sums = power @ _band_sums(frequencies, (PASSBAND_HZ, *MAINS_HZ))
    eeg, mains = sums[..., 0], sums[..., 1] + sums[..., 2]
    live = eeg > DEVIATION_FLOOR**2
    detached = (mains > eeg) & _above_median(mains, live, DETACHED_MAINS_ABOVE)
    return live & ~detached & _above_median(eeg, live, FLAT_BELOW)


def _usable_features(
    excerpt: Excerpt, frequencies: NDArray[np.float64], power: NDArray[np.float32]
) -> NDArray[np.floating]:
    usable = usable_channels(frequencies, power)
    return np.dstack([_features(excerpt, frequencies, power, NARROW_BANDS_HZ, usable), usable]) * usable[..., None]


@dataclass(frozen=True)
class NarrowRhythmView(View):
    """`RhythmView` with the bands that every hospital's filters pass, and one more feature, which is last.

    That is 1 for a usable channel. Every feature of a flat or detached one is 0, and it affects no other's.
    """

    name = "narrow_rhythm"
    reach_seconds = 2

    def compute(self, excerpt: Excerpt) -> NDArray[np.float16]:
        return _in_pieces(_usable_features, excerpt, MAINS_HZ[-1][1])

    def levels(self, frames: NDArray[np.float32]) -> NDArray[np.floating]:
        return np.where(frames[..., -1:], frames[..., :1], np.nan)

    def relative(self, frames: NDArray[np.float32], baseline: NDArray[np.float32]) -> NDArray[np.floating]:
        return np.dstack([frames[..., :1] - baseline * frames[..., -1:], frames[..., 1:]])
