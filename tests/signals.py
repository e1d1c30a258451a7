"""Recordings held in memory."""

from dataclasses import dataclass

import numpy as np

from pipelines.datasets.recording import Dataset, Interval, Recording


@dataclass(frozen=True, eq=False)
class ArraySignal:
    samples: np.ndarray
    files: tuple = ()

    def read(self, start, stop):
        return self.samples[:, start:stop]


def recording(name, subject, seconds, seizures=(), rate=64, channels=2, with_signal=True, **fields):
    samples = round(seconds * rate)
    signal = None
    if with_signal:
        noise = np.random.default_rng(list(name.encode())).normal(0, 20, (channels, samples))
        signal = ArraySignal(noise.astype(np.float32))
    names = tuple(f"E{number}" for number in range(channels))
    return Recording(name, subject, names, rate, samples, signal, tuple(Interval(*each) for each in seizures), **fields)


def dataset(recordings):
    return Dataset("files", tuple(recordings))
