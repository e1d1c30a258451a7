"""A simulated subject's EEG: background, seizures, and what is mistaken for them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pipelines.datasets.channels import BIPOLAR_PAIRS

Samples = NDArray[np.float32]

# Where each bipolar pair lies on the head: left to right, and back to front.
_PLACES = np.array(
    [(x, y) for x in (-0.9, -0.45, 0.45, 0.9) for y in (0.75, 0.25, -0.25, -0.75)] + [(0, 0.25), (0, -0.25)]
)


@dataclass(frozen=True)
class Subject:
    channels: int
    rate: int
    microvolts: float
    channel_gains: NDArray[np.float64]
    slope: float
    alpha_hz: float
    alpha_strength: float
    focus: int
    seizure_hz: float
    seizure_strength: float
    spikiness: float
    restlessness: float

    @classmethod
    def draw(cls, random: np.random.Generator, channels: int, rate: int) -> "Subject":
        if not 1 <= channels <= len(BIPOLAR_PAIRS) or rate < 32:
            raise ValueError(f"A cohort needs 1 to 18 channels and at least 32 Hz, not {channels} at {rate} Hz")
        return cls(
            channels=channels,
            rate=rate,
            microvolts=25 * random.lognormal(0, 0.25),
            channel_gains=random.lognormal(0, 0.12, (channels, 1)),
            slope=random.uniform(0.75, 1.05),
            alpha_hz=random.uniform(8, 11.5),
            alpha_strength=random.uniform(0.2, 0.8),
            focus=int(random.integers(channels)),
            seizure_hz=random.uniform(4.5, 9),
            seizure_strength=random.uniform(1.9, 3.1),
            spikiness=random.uniform(0.3, 0.7),
            restlessness=random.uniform(0.6, 1.4),
        )

    def field(self, centre: int, width: float) -> NDArray[np.float64]:
        """How strongly each channel sees a source, as a column."""
        distances = np.linalg.norm(_PLACES[: self.channels] - _PLACES[centre], axis=1, keepdims=True)
        return np.exp(-((distances / width) ** 2))


def coloured_noise(random: np.random.Generator, rows: int, samples: int, amplitudes: NDArray[np.float64]) -> Samples:
    """Noise of unit variance with the given amplitude at each frequency of a real FFT."""
    from scipy.fft import irfft

    spectrum = random.standard_normal((rows, 2 * len(amplitudes)), np.float32).view(np.complex64)
    spectrum *= (amplitudes * samples / (2 * np.linalg.norm(amplitudes))).astype(np.float32)
    return irfft(spectrum, samples)


def band_noise(random: np.random.Generator, rows: int, samples: int, rate: int, hz: float, width: float) -> Samples:
    frequencies = np.fft.rfftfreq(samples, 1 / rate)
    return coloured_noise(random, rows, samples, np.exp(-(((frequencies - hz) / width) ** 2)) + 1e-9)


def wander(random: np.random.Generator, samples: int, step: float) -> NDArray[np.float64]:
    """A slow random curve of about unit size that turns every `step` samples."""
    knots = random.standard_normal(int(samples / step) + 3)
    return np.interp(np.arange(samples) / step + random.random(), np.arange(len(knots)), knots)


def background(random: np.random.Generator, subject: Subject, samples: int) -> Samples:
    """Ongoing activity of about unit size, shared between neighbours, with a waxing and waning alpha rhythm."""
    frequencies = np.fft.rfftfreq(samples, 1 / subject.rate)
    amplitudes = (frequencies + 1) ** -subject.slope * np.minimum(frequencies / 0.5, 1)
    mixing = np.hstack([subject.field(channel, 0.4) for channel in range(subject.channels)])
    mixing /= np.linalg.norm(mixing, axis=1, keepdims=True)
    signal = mixing.astype(np.float32) @ coloured_noise(random, subject.channels, samples, amplitudes)
    signal *= np.exp(0.15 * wander(random, samples, 40 * subject.rate)).astype(np.float32)
    alpha = band_noise(random, 1, samples, subject.rate, subject.alpha_hz, 0.8)
    alpha *= subject.alpha_strength * np.exp(0.5 * wander(random, samples, 10 * subject.rate))
    signal += (0.6 - 0.6 * _PLACES[: subject.channels, 1:]).astype(np.float32) * alpha
    return signal


def add_seizure(random: np.random.Generator, subject: Subject, stretch: Samples) -> None:
    """A sharp rhythm that starts faintly at the focus, then grows, slows and spreads."""
    samples = stretch.shape[1]
    progress = np.linspace(0, 1, samples)
    hz = subject.seizure_hz * random.uniform(0.85, 1.15) * (1 - 0.55 * progress)
    phase = 2 * np.pi * np.cumsum(hz * (1 + 0.06 * wander(random, samples, subject.rate / 2))) / subject.rate
    lagged = phase + random.uniform(-1, 1, (subject.channels, 1))
    harmonics = [order for order in range(1, 6) if order * hz[0] < 0.45 * subject.rate] or [1]
    wave = sum(subject.spikiness ** (order - 1) * np.cos(order * lagged) for order in harmonics)
    envelope = np.interp(progress, [0, 0.35, 0.9, 1], [0.35, 1, 1, 0.4])
    envelope *= np.exp(0.25 * wander(random, samples, 2 * subject.rate))
    reach = subject.field(subject.focus, 0.55) * (1 - progress) + subject.field(subject.focus, 1.3) * progress
    stretch += subject.seizure_strength * random.uniform(0.75, 1.25) * envelope * reach * wave


def add_artefacts(random: np.random.Generator, subject: Subject, signal: Samples) -> None:
    """Blinks, muscle, electrode pops and harmless rhythmic bursts, during seizures as often as outside them."""
    rate, samples = subject.rate, signal.shape[1]
    kinds = ((_blink, 6, 0.25, 0.5), (_muscle, 1.2, 1, 8), (_pop, 0.5, 1, 3), (_rhythmic_burst, 0.7, 2, 7))
    for make, per_minute, shortest, longest in kinds:
        for _ in range(random.poisson(per_minute * subject.restlessness * samples / rate / 60)):
            length = min(int(random.uniform(shortest, longest) * rate), samples)
            start = random.integers(samples - length + 1)
            signal[:, start : start + length] += make(random, subject, length)


def add_sleep(random: np.random.Generator, subject: Subject, stretch: Samples) -> None:
    """Slow waves and spindles in cycles of 90 minutes. Against waking, light sleep is 1.8 times as large, deep 3.5."""
    rate, samples = subject.rate, stretch.shape[1]
    minutes = np.arange(samples) / rate / 60
    depth = np.interp(minutes % 90, [0, 10, 20, 50, 60, 90], [0.4, 0.4, 1, 1, 0.4, 0.4])
    depth *= np.minimum(np.minimum(minutes, minutes[::-1]) / 3, 1)
    mixing = np.hstack([subject.field(channel, 0.7) for channel in range(subject.channels)])
    mixing /= np.linalg.norm(mixing, axis=1, keepdims=True)
    stretch *= 1 + 0.5 * depth
    stretch += 3.2 * depth * (mixing.astype(np.float32) @ band_noise(random, subject.channels, samples, rate, 1, 1.2))
    spindles = band_noise(random, 1, samples, rate, 13, 0.6) * np.maximum(wander(random, samples, rate) - 0.8, 0)
    stretch += 3 * np.minimum(depth, 0.4) * spindles


def add_rubbing(random: np.random.Generator, subject: Subject, signal: Samples, per_hour: float) -> None:
    """A hand on the electrodes for half a minute: rhythmic and large like a seizure, but steady and smooth."""
    rate, samples = subject.rate, signal.shape[1]
    for _ in range(random.poisson(per_hour * samples / rate / 3600)):
        length = min(int(random.uniform(20, 40) * rate), samples)
        start, field = random.integers(samples - length + 1), subject.field(int(random.integers(subject.channels)), 1)
        wave = np.sin(2 * np.pi * random.uniform(3, 5) * np.arange(length) / rate)
        signal[:, start : start + length] += random.uniform(2.5, 4) * field * wave * np.hanning(length) ** 0.25


def _blink(random: np.random.Generator, subject: Subject, samples: int) -> NDArray[np.float64]:
    frontal = np.maximum(_PLACES[: subject.channels, 1:], 0) ** 2
    return random.uniform(4, 10) * frontal * np.hanning(samples)


def _muscle(random: np.random.Generator, subject: Subject, samples: int) -> NDArray[np.float64]:
    noise = band_noise(random, subject.channels, samples, subject.rate, min(45, 0.4 * subject.rate), 20)
    field = subject.field(int(random.integers(subject.channels)), 0.9)
    return random.uniform(0.5, 2.5) * field * noise * np.hanning(samples) ** 0.5


def _pop(random: np.random.Generator, subject: Subject, samples: int) -> NDArray[np.float64]:
    field = subject.field(int(random.integers(subject.channels)), 0.1)
    return random.choice([-1, 1]) * random.uniform(4, 12) * field * np.exp(-np.linspace(0, 6, samples))


def _rhythmic_burst(random: np.random.Generator, subject: Subject, samples: int) -> NDArray[np.float64]:
    wave = np.sin(2 * np.pi * random.uniform(2, 7) * np.arange(samples) / subject.rate)
    field = subject.field(int(random.integers(subject.channels)), 0.9)
    return random.uniform(1, 2.5) * field * wave * np.hanning(samples) ** 0.5


def in_microvolts(subject: Subject, signal: Samples) -> Samples:
    return signal * (subject.microvolts * subject.channel_gains).astype(np.float32)
