"""Yuan's spectrograms."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from pipelines.features.segments import SteppedView, log_power, periodic_taper, step_centres, tapered_spectra
from pipelines.features.view import Excerpt

StftWindow = Literal["blackman", "hamming", "hann"]
SEGMENT_SECONDS = 0.5
BINS = 32


@dataclass(frozen=True)
class StftView(SteppedView):
    """Frames of (steps, channels, bins): log10 power at 2, 4, ... 64 Hz, as far as the sampling rate allows."""

    name = "stft"
    window: StftWindow = "blackman"

    def compute(self, excerpt: Excerpt) -> NDArray[np.float16]:
        taper = periodic_taper(self.window, round(SEGMENT_SECONDS * excerpt.sampling_rate))
        spectra = tapered_spectra(excerpt, step_centres(excerpt.sampling_rate), taper, slice(1, BINS + 1))
        return log_power(spectra.real**2 + spectra.imag**2)
