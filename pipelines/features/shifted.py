"""Frames that begin between two seconds, for windows that slide by less than one."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipelines.features.view import Excerpt, View


@dataclass(frozen=True, kw_only=True)
class ShiftedView(View):
    """The frames of another view, each that share of a second later."""

    name = "shifted"
    view: View
    seconds: float

    @property
    def steps(self) -> int:
        return self.view.steps

    def compute(self, excerpt: Excerpt) -> NDArray[np.floating]:
        later = excerpt.second_starts + round(self.seconds * excerpt.sampling_rate)
        return self.view.compute(replace(excerpt, second_starts=later))

    def levels(self, frames: NDArray[np.float32]) -> NDArray[np.floating]:
        return self.view.levels(frames)

    def relative(self, frames: NDArray[np.float32], baseline: NDArray[np.float32]) -> NDArray[np.floating]:
        return self.view.relative(frames, baseline)

    def description(self) -> dict[str, Any]:
        return super().description() | {"settings": {"view": self.view.description(), "seconds": self.seconds}}
