"""How long after a second's end its probability can be known."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipelines.features.view import View
from pipelines.learning.method import FitError, Method
from pipelines.store.windows import CONTEXT_SECONDS, Frames, Windows

# A second beside a dropout may be lost too, so each waits for the next. That also covers the resampler's reach.
READING_SECONDS = 1
CHECKED_WINDOWS = 3


def frames_ahead(method: Method[Any]) -> int:
    """How many it reads after the second that it scores."""
    return 0 if method.causal else (method.settings.window_seconds - 1) // 2 + method.context_seconds


def lag_of(methods: Iterable[Method[Any]]) -> int:
    """Of methods that score together."""
    reaches = [(view.reach_seconds, frames_ahead(method)) for method in methods for view in method.scored_views()]
    return READING_SECONDS + sum(map(max, zip(*reaches, strict=True)))


def _probability(method: Method[Any], window: Windows, with_future: bool) -> float:
    centre = int(window.centres[0])
    first, last = max(window.firsts[0], centre - 2 * CONTEXT_SECONDS), min(window.lasts[0], centre + CONTEXT_SECONDS)

    def load(view: View) -> NDArray[np.floating]:
        frames = window.frames[view][first:last].copy()
        if not with_future:
            frames[centre - first + 1 :] = 0
        return frames

    centres, firsts, lasts = np.array([[centre - first], [0], [last - first]])
    return float(method.predict(Windows(Frames(load), centres, firsts, lasts, causal=True))[0])


def check_causal(method: Method[Any], windows: Windows) -> None:
    """A user's `predict` can index the frames for itself, so it is tried with and without those of the future."""
    windows = replace(windows, known_labels=None)[windows.lasts > windows.centres + 1]
    for row in np.linspace(0, len(windows), CHECKED_WINDOWS + 2, dtype=int)[1:-1] if len(windows) else ():
        seen, unseen = (_probability(method, windows[row : row + 1], each) for each in (True, False))
        if abs(seen - unseen) > 1e-6:
            raise FitError(
                f"{type(method).__name__} cannot be causal: its output changes with frames after the second that it "
                "scores. Read frames through `Windows.take` alone, or leave out --causal."
            )
