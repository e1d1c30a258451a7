"""Qi's cross-power matrices."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pipelines.features.short_time import POWER_FLOOR, periodograms
from pipelines.features.view import Excerpt, View

BANDS_HZ = {"theta": (4, 7), "alpha": (8, 13), "beta": (14, 30)}


@dataclass(frozen=True)
class CrossPowerView(View):
    """Frames of (bands, channel pairs): the upper triangle of the real cross-power matrix in each band."""

    name = "cross_power"
    reach_seconds = 1

    def compute(self, excerpt: Excerpt) -> NDArray[np.float32]:
        frequencies, spectra = periodograms(excerpt)
        rows, columns = np.triu_indices(spectra.shape[1])
        bands = []
        for low, high in BANDS_HZ.values():
            # With real and imaginary parts side by side, a real product gives the real part of X X*.
            parts = np.ascontiguousarray(spectra[..., (frequencies >= low) & (frequencies <= high)]).view(np.float32)
            bands.append((parts @ parts.transpose(0, 2, 1))[:, rows, columns])
        return np.stack(bands, axis=1)

    def levels(self, frames: NDArray[np.float32]) -> NDArray[np.floating]:
        rows, columns = np.triu_indices(math.isqrt(2 * frames.shape[-1]))
        return np.log10(frames[..., rows == columns] + POWER_FLOOR).swapaxes(1, 2)

    def relative(self, frames: NDArray[np.float32], baseline: NDArray[np.float32]) -> NDArray[np.floating]:
        rows, columns = np.triu_indices(baseline.shape[1])
        return frames / 10 ** ((baseline[:, rows] + baseline[:, columns]) / 2).swapaxes(1, 2)
