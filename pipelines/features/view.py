"""What every view has in common."""

from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

# A view may look this far beyond a frame, so frames are the same however a recording is cut into pieces.
MARGIN_SECONDS = 4


@dataclass(frozen=True)
class Excerpt:
    """Signal with MARGIN_SECONDS to spare at both ends, and where each whole second between them starts."""

    samples: NDArray[np.float32]  # (channels, samples), microvolts
    sampling_rate: float
    second_starts: NDArray[np.int64]

    def frames(self, frame_seconds: int = 1) -> NDArray[np.float32]:
        """The samples as (frames, channels, samples of a frame)."""
        length = int(frame_seconds * self.sampling_rate)
        runs = sliding_window_view(self.samples, length, axis=1).transpose(1, 0, 2)
        return runs[self.second_starts[::frame_seconds]]


@dataclass(frozen=True)
class View(ABC):
    """A way to turn signal into frames. Its fields are its settings; raise `version` when its numbers change."""

    name: ClassVar[str]
    version: ClassVar[int] = 1
    # How far before and after itself a frame reads, rounded up. A model's lag follows from it.
    reach_seconds: ClassVar[int] = MARGIN_SECONDS
    frame_seconds: int = 1

    @property
    def steps(self) -> int:
        """The instants that a frame holds along its first axis, if it holds more than one."""
        return 1

    @abstractmethod
    def compute(self, excerpt: Excerpt) -> NDArray[np.floating]:
        """Finite numbers shaped (frames, ...); float16 is stored as such, anything else as float32.

        Table methods need (frames, channels, features), or (frames, steps, channels, features).
        """

    def levels(self, frames: NDArray[np.float32]) -> NDArray[np.floating]:
        """What a subject's baseline is taken of, as (frames, channels, ...). This suits frames that are logarithms."""
        return frames.mean(axis=1) if self.steps > 1 else frames

    def relative(self, frames: NDArray[np.float32], baseline: NDArray[np.float32]) -> NDArray[np.floating]:
        """The frames against a baseline for each, which is shaped as their `levels`. A change of gain cancels."""
        return frames - (baseline[:, None] if self.steps > 1 else baseline)

    def description(self) -> dict[str, Any]:
        return {"name": self.name, "version": self.version, "settings": asdict(self)}
