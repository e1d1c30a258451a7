"""The amplitude spectrum of each second."""

from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from pipelines.features.short_time import log_power
from pipelines.features.view import Excerpt, View


@dataclass(frozen=True)
class SpectrumView(View):
    """Frames of (channels, bins): log10 of the squared amplitude at each whole frequency, without a taper."""

    name = "spectrum"
    reach_seconds = 0
    low_hz: int = 4
    high_hz: int = 30

    def compute(self, excerpt: Excerpt) -> NDArray[np.float16]:
        frames = excerpt.frames()
        spectra = scipy.fft.rfft(frames - frames.mean(axis=-1, keepdims=True))[..., self.low_hz : self.high_hz + 1]
        return log_power((2 * np.abs(spectra) / frames.shape[-1]) ** 2)
