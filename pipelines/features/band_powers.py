"""Power in a few bands, and line length."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from pipelines.features.short_time import POWER_FLOOR, periodograms
from pipelines.features.view import Excerpt, View

EDGES_HZ = {"seven": (0.5, 4, 8, 13, 20, 30, 50, 80), "bandarabadi": (0.5, 4, 8, 15, 30, np.inf)}


@dataclass(frozen=True)
class BandPowerView(View):
    """Frames of (channels, bands + 1): powers, then line length. They are linear, so that windows can average them.

    A band that starts at or above the Nyquist frequency is left out.
    """

    name = "band_powers"
    reach_seconds = 1
    bands: Literal["seven", "bandarabadi"] = "seven"

    def compute(self, excerpt: Excerpt) -> NDArray[np.float32]:
        frequencies, spectra = periodograms(excerpt)
        power = spectra.real**2 + spectra.imag**2
        edges = np.searchsorted(frequencies, EDGES_HZ[self.bands])
        rows = [power[..., first:last].sum(axis=-1) for first, last in pairwise(edges) if last > first]
        return np.stack([*rows, np.abs(np.diff(excerpt.frames())).mean(axis=-1)], axis=-1)

    def levels(self, frames: NDArray[np.float32]) -> NDArray[np.floating]:
        return np.log10(frames + POWER_FLOOR)

    def relative(self, frames: NDArray[np.float32], baseline: NDArray[np.float32]) -> NDArray[np.floating]:
        return frames / 10**baseline
