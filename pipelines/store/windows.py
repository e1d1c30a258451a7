"""Windows of any length, served as runs of frames."""

import copy
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipelines.features.view import View

# Frames are kept this far beyond each scored second, so a method may look that far to either side.
CONTEXT_SECONDS = 32
LONGEST_WINDOW_SECONDS = 60
KEPT_BYTES = 2_000_000_000
FRAMES_AT_ONCE = 4096

Indices = NDArray[np.int64]


class Baseline(NamedTuple):
    """The rows of each view's baseline, and the number of the row for each second of some spans."""

    load: Callable[[View], NDArray[np.floating]]
    rows: NDArray[np.integer]

    def applied(self, view: View, frames: NDArray[np.floating]) -> NDArray[np.floating]:
        table, rows = self.load(view), self.rows[:: view.frame_seconds]
        relative, limit = np.empty_like(frames), np.finfo(frames.dtype).max
        for part in (slice(first, first + FRAMES_AT_ONCE) for first in range(0, len(frames), FRAMES_AT_ONCE)):
            own = view.relative(frames[part].astype(np.float32), table[rows[part]].astype(np.float32))
            relative[part] = own.clip(-limit, limit)
        return relative


class Frames:
    """The frames of some spans, end to end. A view is loaded on first use and kept while there is room."""

    def __init__(self, load: Callable[[View], NDArray[np.floating]], baseline: Baseline | None = None) -> None:
        self._load, self._baseline, self._is_relative = load, baseline, False
        self._kept: OrderedDict[tuple[View, bool], NDArray[np.floating]] = OrderedDict()

    def against_baseline(self, wanted: bool = True) -> "Frames":
        """If wanted, each subject's frames against their own baseline. Both kinds share the room."""
        other = copy.copy(self)
        other._is_relative = wanted
        return other

    def __getitem__(self, view: View) -> NDArray[np.floating]:
        if (key := (view, self._is_relative)) not in self._kept:
            if not self._is_relative:
                self._kept[key] = self._load(view)
            elif self._baseline is None:
                raise ValueError("These frames came without a baseline.")
            else:
                self._kept[key] = self._baseline.applied(view, self.against_baseline(False)[view])
        self._kept.move_to_end(key)
        return self._kept[key]

    @property
    def nbytes(self) -> int:
        return sum(frames.nbytes for frames in self._kept.values())

    def trim(self) -> None:
        """Forget the views used longest ago. Called between fits, so no fit reloads a view that it is using."""
        while len(self._kept) > 1 and self.nbytes > KEPT_BYTES:
            self._kept.popitem(last=False)


@dataclass(frozen=True)
class Windows:
    """What a method trains on or scores: moments in time, each with the limits that its window must keep within."""

    frames: Frames
    centres: Indices  # seconds, counted through the spans end to end
    firsts: Indices
    lasts: Indices
    known_labels: NDArray[np.int64] | None = None
    subjects: Indices | None = None  # a number for each, in training
    causal: bool = False  # each window ends with its second, instead of being centred on it

    def __len__(self) -> int:
        return len(self.centres)

    @property
    def labels(self) -> NDArray[np.int64]:
        if self.known_labels is None:
            raise ValueError("Windows that are being scored have no labels.")
        return self.known_labels

    def __getitem__(self, rows: slice | NDArray[np.integer] | NDArray[np.bool_]) -> "Windows":
        known_labels, subjects = (None if each is None else each[rows] for each in (self.known_labels, self.subjects))
        return Windows(
            self.frames, self.centres[rows], self.firsts[rows], self.lasts[rows], known_labels, subjects, self.causal
        )

    def at(self, centres: Indices) -> "Windows":
        """The windows of other seconds, each within the same limits as before."""
        return replace(self, centres=centres, known_labels=None)

    def shifted(self, seconds: int) -> tuple["Windows", NDArray[np.bool_]]:
        """Each window's neighbour that far away, and whether it exists within the same limits."""
        wanted = self.centres + seconds
        centres = np.clip(wanted, self.firsts, self.centres if self.causal else self.lasts - 1)
        return self.at(centres), centres == wanted

    def positions(self, view: View, seconds: int) -> Indices:
        """The frame numbers of each window, as (windows, frames).

        A window that would pass a limit slides inwards, so nothing in it tells how near the edge its centre is.
        Only where the limits are closer together than its length is it padded, by mirroring.

        A causal window slides inwards in training alone, which keeps a model from learning what a file's start is like.
        """
        step = view.frame_seconds
        length = max(1, seconds // step)
        lasts = self.centres + 1 if self.causal and self.known_labels is None else self.lasts
        firsts, available = self.firsts // step, (lasts - self.firsts) // step
        before = length - 1 if self.causal else length // 2
        starts = np.clip(self.centres // step - before - firsts, 0, np.maximum(available - length, 0))
        offsets = starts[:, None] + np.arange(length)
        short = available < length
        if short.any():
            period = 2 * available[short, None]
            offsets[short] = np.minimum(offsets[short] % period, period - 1 - offsets[short] % period)
        return firsts[:, None] + offsets

    def take(self, view: View, seconds: int) -> NDArray[np.float32]:
        """The windows as (windows, frames, ...)."""
        return self.frames[view][self.positions(view, seconds)].astype(np.float32, copy=False)

    def sample_frames(self, view: View, seconds: int, at_most: int = 4096) -> NDArray[np.float32]:
        """Evenly spread frames from within these windows, for fitting a scaler."""
        spread = self[:: max(1, len(self) // at_most)]
        positions = np.unique(spread.positions(view, seconds))
        return self.frames[view][positions[:: -(-len(positions) // at_most)]].astype(np.float32, copy=False)
