"""Made-up EEG with no seizure in it: the rhythms and the muscle that a hospital's own background may lack."""

import numpy as np
from numpy.typing import NDArray

from pipelines.datasets.simulated.waveforms import Samples, band_noise, coloured_noise, wander

MICROVOLTS = (3, 30)  # RMS of a bipolar channel


def normal_eeg(random: np.random.Generator, channels: int, samples: int, rate: float) -> Samples:
    """A few seconds of one subject, in microvolts. Each call draws another subject."""
    hz = np.fft.rfftfreq(samples, 1 / rate)

    def spread(sources: Samples) -> NDArray[np.float64]:
        mixing = random.standard_normal((channels, len(sources))) * random.lognormal(0, 0.5, (channels, 1))
        return mixing @ sources / np.sqrt(len(sources))

    def rhythm(centre: float, width: float, turn_seconds: float, depth: float) -> NDArray[np.float64]:
        envelope = np.exp(depth * wander(random, samples, turn_seconds * rate))
        return spread(band_noise(random, 3, samples, round(rate), centre, width)) * envelope

    knee, slope, high_pass = random.uniform((0.5, 0.6, 0.3), (3, 1.4, 1.5))
    signal = spread(coloured_noise(random, 12, samples, (hz + knee) ** -slope * np.minimum(hz / high_pass, 1) ** 2))
    if random.random() < 0.7:  # alpha or mu
        signal += random.uniform(0.2, 2) * rhythm(random.uniform(8, 12), random.uniform(0.3, 1.2), 1.5, 0.3)
    elif random.random() < 0.5:  # spindles
        signal += random.uniform(0.2, 0.8) * rhythm(random.uniform(12, 14.5), 0.6, 1, 0.8)
    if random.random() < 0.6:  # beta
        signal += random.uniform(0.1, 0.6) * rhythm(random.uniform(16, 24), 5, 2, 0.3)
    signal *= np.exp(random.uniform(*np.log(MICROVOLTS))) / signal.std()
    if random.random() < 0.3:  # muscle
        signal += random.uniform(1, 12) * rhythm(min(45, 0.4 * rate), 22, 2, 0.5)
    return signal.astype(np.float32)


def asleep(random: np.random.Generator, waking: Samples, rate: float) -> Samples:
    """The same subject with slow waves: several times as large, and still no seizure."""
    (channels, samples), (hz, width, gain, size) = waking.shape, random.uniform((0.5, 0.8, 1, 1), (1.5, 2, 1.8, 4))
    mixing = random.standard_normal((channels, 6)) / np.sqrt(6) * waking.std(axis=1, keepdims=True)
    envelope = np.exp(0.3 * wander(random, samples, 3 * rate) - 0.1)
    slow_waves = mixing @ band_noise(random, 6, samples, round(rate), hz, width) * envelope
    return (gain * waking + size * slow_waves).astype(np.float32)


def restless(random: np.random.Generator, calm: Samples, rate: float) -> Samples:
    """The same subject with weaker rhythms in activity that comes and goes."""
    channels, samples = calm.shape
    knee, slope, low_pass, depth, kept = random.uniform((1, 0.6, 15, 0, 0.2), (8, 1.5, 45, 0.6, 0.8))
    hz = np.fft.rfftfreq(samples, 1 / rate)
    amplitudes = (hz + knee) ** -slope * np.minimum(hz / 0.7, 1) ** 2 / np.sqrt(1 + (hz / low_pass) ** 4)
    envelopes = np.exp(depth * np.array([wander(random, samples, 0.3 * rate) for _ in range(12)]))
    mixing = random.standard_normal((channels, 12)) * random.lognormal(0, 0.7, 12)
    activity = mixing @ (coloured_noise(random, 12, samples, amplitudes) * envelopes)
    return (kept * calm + activity * calm.std() / activity.std()).astype(np.float32)
