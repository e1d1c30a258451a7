"""Liu's time view: a fresh principal component analysis of each frame, with the channels as observations."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from pipelines.features.view import Excerpt, View

DELAYED_COPIES = 8
# Centring and closed bipolar loops leave components that are rounding noise; the floor makes them constant.
SCORE_FLOOR = 1e-1


@dataclass(frozen=True)
class PcaView(View):
    """Frames of (channels, components): log10 of each channel's absolute score. One channel becomes delayed copies."""

    name = "pca"
    reach_seconds = 0

    def compute(self, excerpt: Excerpt) -> NDArray[np.float32]:
        frames = excerpt.frames(self.frame_seconds).astype(np.float64)
        if frames.shape[1] == 1:
            frames = sliding_window_view(frames[:, 0], frames.shape[-1] - DELAYED_COPIES + 1, axis=-1).copy()
        frames -= frames.mean(axis=2, keepdims=True)
        # The small Gram matrix gives the same scores as an SVD of the frame, far more cheaply.
        gram = frames @ frames.transpose(0, 2, 1)
        gram -= gram.mean(axis=1, keepdims=True)
        gram -= gram.mean(axis=2, keepdims=True)
        variances, directions = np.linalg.eigh(gram)
        scores = np.abs(directions) * np.sqrt(np.maximum(variances, 0))[:, None, :]
        return np.log10(np.maximum(scores[..., ::-1], SCORE_FLOOR)).astype(np.float32)
