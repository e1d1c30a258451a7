"""Liu's frequency view: mean log amplitude in each band, and the standard deviation."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from pipelines.features.view import Excerpt, View

BAND_EDGES_HZ = (0.1, 4, 8, 12, 30, 50, 70, 100, 180)
# Far below any amplifier's noise; it keeps a flat channel finite.
AMPLITUDE_FLOOR = 1e-2


@dataclass(frozen=True)
class BandView(View):
    """Frames of (channels, bands + 1). A band that starts at or above the Nyquist frequency is left out."""

    name = "bands"
    reach_seconds = 0

    def compute(self, excerpt: Excerpt) -> NDArray[np.float32]:
        frames = excerpt.frames(self.frame_seconds)
        # Removing the offset changes only the unused bin 0, and keeps float32 precise on DC-coupled recordings.
        frames = frames - frames.mean(axis=-1, keepdims=True)
        log_amplitude = np.log10(np.maximum(np.abs(scipy.fft.rfft(frames)), AMPLITUDE_FLOOR))
        frequencies = np.arange(log_amplitude.shape[-1]) * excerpt.sampling_rate / frames.shape[-1]
        edges = np.searchsorted(frequencies, BAND_EDGES_HZ)
        rows = [
            log_amplitude[..., first:last].mean(axis=-1)
            for low_hz, (first, last) in zip(BAND_EDGES_HZ, pairwise(edges), strict=False)
            if last > first and low_hz < excerpt.sampling_rate / 2
        ]
        deviation = np.sqrt(np.einsum("fcs,fcs->fc", frames, frames) / frames.shape[-1])
        return np.stack([*rows, deviation], axis=-1)

    def levels(self, frames: NDArray[np.float32]) -> NDArray[np.floating]:
        return np.dstack([frames[..., :-1], np.log10(np.maximum(frames[..., -1], AMPLITUDE_FLOOR))])

    def relative(self, frames: NDArray[np.float32], baseline: NDArray[np.float32]) -> NDArray[np.floating]:
        return self.levels(frames) - baseline
