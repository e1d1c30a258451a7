"""Tian's time-frequency view, without the 64 repeats of each value."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pywt
from numpy.typing import NDArray

from pipelines.features.short_time import STEPS_A_SECOND, SteppedView, log_power
from pipelines.features.view import Excerpt
from pipelines.features.waveform import resampled_seconds

SAMPLES = 256
DEPTH = 6
LEAVES = slice(1, 15)  # 2 to 30 Hz
CENTRAL_COEFFICIENTS = slice(3, 3 + STEPS_A_SECOND)


@cache
def _packet_matrix() -> NDArray[np.float32]:
    """The transform is linear, so that of the unit impulses is its matrix, (samples, steps * leaves)."""
    tree = pywt.WaveletPacket(np.eye(SAMPLES), "db4", mode="symmetric", maxlevel=DEPTH, axis=-1)
    leaves = [node.data[:, CENTRAL_COEFFICIENTS] for node in tree.get_level(DEPTH, order="freq")[LEAVES]]
    return np.stack(leaves, axis=-1).reshape(SAMPLES, -1).astype(np.float32)


@dataclass(frozen=True)
class WaveletPacketView(SteppedView):
    """Frames of (steps, channels, 14): log10 of the squared db4 packet coefficients in bands 2 Hz wide."""

    name = "wavelet_packets"
    reach_seconds = 1

    def compute(self, excerpt: Excerpt) -> NDArray[np.float16]:
        seconds = resampled_seconds(excerpt, SAMPLES)
        coefficients = seconds.reshape(-1, SAMPLES) @ _packet_matrix()
        return log_power(coefficients.reshape(*seconds.shape[:2], STEPS_A_SECOND, -1).swapaxes(1, 2) ** 2)
