"""A tiny cohort in memory, and short fits on it."""

from dataclasses import replace
from functools import cache

import numpy as np

from pipelines.features.view import MARGIN_SECONDS
from pipelines.learning.method import FitContext, Montage
from pipelines.learning.persistence import dump_state, load_state
from pipelines.spaces.loading import load_space
from pipelines.store.windows import Baseline, Frames, Windows
from tests.features.signals import excerpt, noise

SECONDS = 16
RECORDINGS = 5
TRAINING = (0, 2, 4)
space_of = cache(load_space)


def frames_of(excerpts):
    """Each two share a baseline."""

    def load(view):
        return np.concatenate([view.compute(piece) for piece in excerpts])

    def baseline(view):
        levels = view.levels(load(view).astype(np.float32))
        return np.nan_to_num([np.quantile(levels[rows == row], 0.15, axis=0) for row in np.unique(rows)])

    rows = np.repeat(np.arange(len(excerpts)) // 2, [len(piece.second_starts) for piece in excerpts])
    return Frames(load, Baseline(baseline, rows))


def read_by(method, windows):
    return replace(windows, frames=windows.frames.against_baseline(method.reads_baseline))


class Cohort:
    """The second half of each recording has a rhythm. Those in TRAINING alternate with those of other subjects."""

    def __init__(self, channels, rate, gain=1):
        self.montage = Montage(tuple(f"C{number}" for number in range(channels)), rate)
        self.excerpts = []
        for recording in range(RECORDINGS):
            samples = noise(channels, rate, SECONDS, seed=recording)
            times = np.arange(samples.shape[1]) / rate - MARGIN_SECONDS
            samples += 150 * np.sin(2 * np.pi * 5.3 * times) * (times >= SECONDS / 2)
            self.excerpts.append(excerpt(samples * gain, rate))
        self.frames = frames_of(self.excerpts)
        centres = np.arange(RECORDINGS * SECONDS)
        firsts, labels = centres // SECONDS * SECONDS, (centres % SECONDS >= SECONDS / 2).astype(np.int64)
        self.is_training = np.isin(centres // SECONDS, TRAINING)
        self.training = Windows(self.frames, centres, firsts, firsts + SECONDS, labels)[self.is_training]
        self.unseen = Windows(self.frames, centres, firsts, firsts + SECONDS)[~self.is_training]
        self.unseen_labels = labels[~self.is_training]

    def training_among_other_subjects(self):
        """The same training windows, in a store where everyone else's frames are different."""

        def load(view):
            frames = self.frames[view].copy()
            frames[~self.is_training] = np.abs(frames[~self.is_training][::-1]) * 3 + 1
            return frames

        training = self.training
        return Windows(Frames(load), training.centres, training.firsts, training.lasts, training.labels)


cohort_of = cache(Cohort)


def shortened(params):
    """Two steps of every training, in small batches."""
    limits = {name: 2 for name in params if name.endswith("steps")} | {"batch_size": 8, "trees": 2}
    return {name: min(value, limits[name]) if name in limits else value for name, value in params.items()}


def fitted(name, cohort, windows=None, seed=0, device="cpu", **changes):
    space = space_of(name)
    method = space.build(shortened(space.reference()) | changes, cohort.montage)
    method.fit(cohort.training if windows is None else windows, FitContext(seed, device))
    return method


def reloaded(method, trusted_modules=()):
    copy = type(method)(method.settings, method.montage)
    copy.restore(load_state(dump_state(method.state()), trusted_modules))
    return copy


def settings_of(name, **changes):
    space = space_of(name)
    return space.settings(space.reference() | changes)


def assert_probabilities(values, count):
    assert values.shape == (count,)
    assert ((values >= 0) & (values <= 1)).all()
