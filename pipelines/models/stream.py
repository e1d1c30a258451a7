"""Scoring signal as it arrives, with a state that does not grow."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from threadpoolctl import ThreadpoolController

from pipelines.errors import InputError
from pipelines.features.view import View
from pipelines.metrics.operating_point import OperatingPoint
from pipelines.models.calibration import Calibration, blend
from pipelines.models.lag import frames_ahead, lag_of
from pipelines.models.live_signal import LiveSignal
from pipelines.models.scoring import RestoredMembers
from pipelines.protocol.segments import Segment
from pipelines.store.baseline import GATHERED_SECONDS, LiveBaseline
from pipelines.store.compute import one_thread
from pipelines.store.spans import Span, compute_frames
from pipelines.store.windows import CONTEXT_SECONDS, Baseline, Frames

NAME = "stream"
PIECE_SECONDS = 120  # a longer push is taken in pieces
KEPT_FRAMES = 3 * CONTEXT_SECONDS  # the longest window, and its context
CHECKED_SECONDS = 30  # the first stretch this long is compared with the training data

Arrays = dict[View, NDArray[np.floating]]
Finished = tuple[NDArray[np.int64], NDArray[np.float32], NDArray[np.bool_]]  # onsets, probabilities, flagged
NOTHING: Finished = np.empty(0, np.int64), np.empty(0, np.float32), np.empty(0, bool)


@dataclass
class _Run:
    """Usable seconds in a row. Each stage has got as far as its own second, and keeps the last that it made."""

    start: int
    stop: int
    framed: int
    scored: int
    returned: int
    frames: Arrays = field(default_factory=dict)
    baselines: Arrays = field(default_factory=dict)  # a row for each frame
    probabilities: NDArray[np.float32] = field(default_factory=lambda: NOTHING[1])


def _extended(kept: Arrays, new: Arrays, keep: int) -> Arrays:
    return {view: np.concatenate([kept[view][-keep:], own]) if kept else own for view, own in new.items()}


class Stream:
    """Scores one subject's signal as it arrives. `Predictor.stream` makes it.

    A second's row is returned once `lag_seconds` more have arrived.
    """

    def __init__(
        self,
        signal: LiveSignal,
        restored: RestoredMembers,
        calibrations: Sequence[Calibration],
        point: OperatingPoint,
        quiet: Mapping[View, NDArray[np.floating]],
        check: Callable[[Segment], None],
        with_calibrated: Callable[[pd.DataFrame], pd.DataFrame],
    ) -> None:
        """`quiet` is a fixed baseline, or is empty. `check` is called once, on the first signal."""
        self._signal, self._restored, self._calibrations, self._point = signal, restored, calibrations, point
        self._quiet, self._check, methods = quiet, check, restored.methods
        self._views = list(dict.fromkeys(view for each in methods for view in each.scored_views()))
        self._live = [LiveBaseline(view) for view in restored.baseline_views if view in self._views and not quiet]
        self._ahead = max(map(frames_ahead, methods))
        # A centred window slides inwards at the start of a run, so the first seconds wait for a whole one.
        self._first_frames = max(0 if m.causal else m.settings.window_seconds + m.context_seconds for m in methods)
        self._rule_reach = point.events.reach if point.events else (0, 0)
        self.lag_seconds = lag_of(methods) + self._rule_reach[1]
        self._run: _Run | None = None
        self._with_calibrated = with_calibrated
        self._pools, self._is_checked, self._is_closed = ThreadpoolController(), False, False

    @property
    def gathering_baseline(self) -> bool:
        """Whether its baseline still rests on too little signal to be trusted."""
        return any(each.seconds < GATHERED_SECONDS for each in self._live)

    def push(self, samples: ArrayLike) -> pd.DataFrame:
        """Take the next (channels, samples), and return the seconds that they finish, with `predict`'s columns."""
        samples, channels = np.asarray(samples), self._signal.traces
        if samples.ndim != 2 or len(samples) != channels:
            raise InputError(f"The samples' shape is {samples.shape}. It must be ({channels}, samples).")
        if samples.dtype.kind not in "iuf":
            raise InputError(f"The samples are {samples.dtype}. Give real numbers.")
        if self._is_closed:
            raise InputError("This stream is closed. Make a new one with `stream`.")
        finished, size = [], math.ceil(PIECE_SECONDS * self._signal.rate)
        for first in range(0, samples.shape[1], size):
            self._signal.append(samples[:, first : first + size])
            finished += self._advance(has_ended=False)
        return self._table(finished)

    def skip(self, seconds: float) -> pd.DataFrame:
        """Pass over a gap, as pushing NaN would. Its seconds get no rows, and the baseline outlasts it."""
        if not (isinstance(seconds, Real) and 0 <= seconds < math.inf):
            raise InputError(f"The gap is {seconds!r}. Give 0 or more seconds.")
        return self.push(np.broadcast_to(np.nan, (self._signal.traces, round(seconds * self._signal.rate))))

    def close(self) -> pd.DataFrame:
        """End the stream, and return the seconds that were still waiting."""
        self._is_closed = True
        return self._table(self._advance(has_ended=True))

    def _table(self, finished: Sequence[Finished]) -> pd.DataFrame:
        onsets, probabilities, flagged = map(np.concatenate, zip(NOTHING, *finished, strict=True))
        columns = {"recording": NAME, "onset": onsets, "duration": 1, "probability": probabilities, "flagged": flagged}
        table = self._with_calibrated(pd.DataFrame(columns))
        table.attrs = {"lag_seconds": self.lag_seconds, "gathering_baseline": self.gathering_baseline}
        return table

    def _advance(self, has_ended: bool) -> list[Finished]:
        finished = []
        for start, stop in self._signal.judge(has_ended):
            if self._run and self._run.stop < start:
                finished.append(self._finish(self._run, is_over=True))
                self._run = None
            self._run = self._run or _Run(start, stop, framed=start, scored=start, returned=start)
            self._run.stop = stop
            finished.append(self._finish(self._run, is_over=False))
        if self._run and (has_ended or self._run.stop < self._signal.judged):
            finished.append(self._finish(self._run, is_over=True))
            self._run = None
        return finished

    def _finish(self, run: _Run, is_over: bool) -> Finished:
        """Take each stage as far as later signal can no longer change it."""
        with one_thread(self._pools):
            self._frame(run, run.stop if is_over else run.stop - max(view.reach_seconds for view in self._views))
            if is_over or run.framed - run.start >= self._first_frames:
                self._score(run, run.framed if is_over else run.framed - self._ahead)
        return self._flag(run, run.scored if is_over else run.scored - self._rule_reach[1])

    def _frame(self, run: _Run, stop: int) -> None:
        if stop <= run.framed:
            return
        recording, keep = self._signal.recording(), run.framed - run.scored + KEPT_FRAMES
        excerpt = Span(recording, run.framed, stop, run.start, run.stop).read()
        rows = {view: own.repeat(stop - run.framed, axis=0) for view, own in self._quiet.items()}
        run.baselines = _extended(run.baselines, rows | {each.view: each.rows(excerpt) for each in self._live}, keep)
        run.frames = _extended(run.frames, {view: compute_frames(view, [excerpt]) for view in self._views}, keep)
        run.framed = stop
        if not self._is_checked and stop - run.start >= CHECKED_SECONDS:
            self._is_checked = True
            self._check(Segment(recording, stop - CHECKED_SECONDS, stop, None))

    def _score(self, run: _Run, stop: int) -> None:
        if stop <= run.scored:
            return
        kept = len(run.frames[self._views[0]])
        frames = Frames(run.frames.__getitem__, Baseline(run.baselines.__getitem__, np.arange(kept)))
        seconds = np.arange(run.scored, stop) - (run.framed - kept)
        examples = pd.DataFrame({"second": seconds, "duration": 1, "first": 0, "last": kept, "label": 0})
        new = blend(self._calibrations, list(self._restored.probabilities(frames, examples)))
        needed = run.scored - run.returned + self._rule_reach[0] + 1
        run.probabilities, run.scored = np.append(run.probabilities[-needed:], new), stop

    def _flag(self, run: _Run, stop: int) -> Finished:
        if stop <= run.returned:
            return NOTHING
        first, rule = run.scored - len(run.probabilities), self._point.events
        onsets, run.returned = np.arange(run.returned, stop), stop
        heights = rule.heights(run.probabilities) if rule else run.probabilities.astype(float)
        return onsets, run.probabilities[onsets - first], heights[onsets - first] >= (rule or self._point).threshold
