"""A subject's baseline: what their own quieter signal is like. No label is read to find it."""

import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

from pipelines.datasets.findings import listed
from pipelines.datasets.options import Task
from pipelines.datasets.recording import Recording, runs_of
from pipelines.features.rhythm import FLAT_BELOW
from pipelines.features.view import Excerpt, View
from pipelines.store.compute import Compute, Job
from pipelines.store.spans import Span, compute_frames, in_parts

QUANTILE = 0.15
# Loud signal becomes the baseline once it fills all but QUANTILE of this: sleep does, and a 40-minute seizure does not.
WINDOW_SECONDS = 3600
STEP_SECONDS = 30  # a running baseline reads one frame, and has one row, this often
SHARED_FRAMES = 600  # a shared one reads about this many, evenly spread
SHORTEST_SECONDS = 60  # of signal, for a baseline to mean anything
GATHERED_SECONDS = 10 * STEP_SECONDS  # of the past, for its quantile to settle
LOUDER = 0.4  # a rise in the mean level that the user is told of. Most levels are log10 of a power

Levels = NDArray[np.floating]


@dataclass(frozen=True)
class Timeline:
    """The recordings that share a baseline. Their usable seconds are counted end to end."""

    recordings: tuple[Recording, ...]
    past_only: bool = False
    may_run: bool = True

    @property
    def subject(self) -> str:
        return self.recordings[0].subject

    @cached_property
    def names(self) -> list[str]:
        return [each.name for each in self.recordings]

    @cached_property
    def spans(self) -> list[Span]:
        return [Span(each, start, stop, start, stop) for each in self.recordings for start, stop in each.usable]

    @cached_property
    def seconds(self) -> int:
        return sum(span.seconds for span in self.spans)

    @cached_property
    def running(self) -> bool:
        """Short recordings of unknown order have no course to follow, and their names often sort them by class."""
        ordered = all(each.start is not None for each in self.recordings)
        long = np.median([each.seconds for each in self.recordings]) >= WINDOW_SECONDS / 2
        return self.past_only or (self.may_run and self.seconds > WINDOW_SECONDS and bool(ordered or long))

    @property
    def rows(self) -> int:
        return -(-self.seconds // STEP_SECONDS) if self.running else 1

    @cached_property
    def is_doubtful(self) -> bool:
        """Whether it is too short for a baseline, or is known to be nearly all seizure. It changes no value of one."""
        if self.seconds < SHORTEST_SECONDS:
            return True
        labels, position = np.zeros(self.seconds, bool), 0
        for span in self.spans:
            own = labels[position : (position := position + span.seconds)]
            for onset, end in span.recording.seizures:
                own[max(round(onset) - span.start, 0) : max(round(end) - span.start, 0)] = True
        if self.past_only:
            share = labels.cumsum() / np.arange(1, self.seconds + 1)
            return bool(2 * np.sum(share[labels] > 1 - QUANTILE) > labels.sum())
        length, sums = min(WINDOW_SECONDS, self.seconds) if self.running else self.seconds, np.r_[0, labels.cumsum()]
        return bool((sums[length:] - sums[:-length]).max() > (1 - QUANTILE) * length)

    def jobs(self, views: Sequence[View]) -> list[Job[list[Levels]]]:
        """Each gives the levels of the frames that it samples, view by view."""
        stride = STEP_SECONDS if self.running else max(1, self.seconds // SHARED_FRAMES)
        jobs, position, overhang = [], 0, max(view.frame_seconds for view in views) - 1
        for part in in_parts(self.spans):
            spans, sampled = [], []
            for piece in part:
                if len(seconds := np.arange(-position % stride, piece.seconds, stride)):
                    spans.append(replace(piece, stop=piece.stop + overhang))
                    sampled.append(seconds)
                position += piece.seconds
            jobs += [Job(spans, partial(_sampled_levels, views, sampled))] if spans else []
        return jobs

    def baseline(self, view: View, levels: Levels) -> NDArray[np.float16]:
        """Its rows, from the levels that the jobs gave."""
        columns = levels.reshape(len(levels), -1).astype(np.float32)
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a channel may be flat throughout
            if self.past_only:
                quiet = _of_the_past(columns, -(-view.frame_seconds // STEP_SECONDS))
            else:
                quiet = np.nanquantile(columns, QUANTILE, axis=0, keepdims=True)
                quiet = _running(columns, quiet) if self.running else quiet
        return _completed(quiet.reshape(-1, *levels.shape[1:]))


def _completed(quiet: Levels) -> NDArray[np.float16]:
    """A channel that has been flat throughout is probably like the others, should it come back."""
    if quiet.ndim > 1 and np.isnan(quiet).any():
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            quiet = np.where(np.isnan(quiet), np.nanmedian(quiet, axis=1, keepdims=True), quiet)
    return np.nan_to_num(quiet).astype(np.float16)


class LiveBaseline:
    """The rows of a timeline that is `past_only`, for signal that arrives a piece at a time."""

    def __init__(self, view: View) -> None:
        self.view, self.seconds = view, 0
        self._levels: deque[Levels] = deque(maxlen=WINDOW_SECONDS // STEP_SECONDS)
        self._quiet: Levels = np.full(1, np.nan)
        self._row = _completed(self._quiet)

    def _add(self, levels: Levels) -> None:
        self._levels.append(levels.astype(np.float64))
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            quiet = np.nanquantile(self._levels, QUANTILE, axis=0)
        self._quiet = np.where(np.isnan(quiet), self._quiet, quiet)

    def rows(self, excerpt: Excerpt) -> NDArray[np.float16]:
        """One for each of its seconds, which follow those of the last call."""
        rows = []
        for second in range(len(excerpt.second_starts)):
            if self.seconds % STEP_SECONDS == 0:
                earlier = self._quiet
                self._add(_sampled_levels([self.view], [np.array([second])], [excerpt])[0][0])
                self._row = _completed((earlier if self.seconds else self._quiet)[None])[0]
            rows.append(self._row)
            self.seconds += 1
        return np.array(rows)


def _sampled_levels(
    views: Sequence[View], sampled: Sequence[NDArray[np.int64]], excerpts: list[Excerpt]
) -> list[Levels]:
    """NaN where a channel is flat. Its silence would become the baseline, and its return would then look enormous."""
    found = []
    for view in views:
        chosen = [
            replace(excerpt, second_starts=np.repeat(excerpt.second_starts[seconds], view.frame_seconds))
            for excerpt, seconds in zip(excerpts, sampled, strict=True)
        ]
        levels = np.array(view.levels(compute_frames(view, chosen).astype(np.float32)), np.float16)
        power = np.concatenate([each.frames(view.frame_seconds).var(axis=-1) for each in chosen])
        if levels.shape[:2] == power.shape:
            levels[power <= FLAT_BELOW * np.median(power, axis=1, keepdims=True)] = np.nan
        found.append(levels)
    return found


def _quantiles(columns: Levels, fewest: int) -> pd.DataFrame:
    """Of the window that ends with each row."""
    return pd.DataFrame(columns).rolling(WINDOW_SECONDS // STEP_SECONDS, min_periods=fewest).quantile(QUANTILE)


def _of_the_past(columns: Levels, delay: int) -> Levels:
    """A row is used only once its frame has ended. The very first frame has nothing but itself."""
    return _quantiles(columns, 1).ffill().to_numpy()[np.maximum(np.arange(len(columns)) - delay, 0)]


def _running(columns: Levels, overall: Levels) -> Levels:
    """The highest quantile among the windows that hold a row well inside them.

    A centred window alone would keep the quiet baseline for 21 minutes into sleep, or after the gain is raised.
    """
    length = WINDOW_SECONDS // STEP_SECONDS
    whole = _quantiles(columns, length // 8).to_numpy()[length - 1 :]
    centred = np.pad(np.where(np.isnan(whole), overall, whole), ((length // 2, length // 2 - 1), (0, 0)), mode="edge")
    reach = round((0.5 - QUANTILE) * length) + 2  # the rows beside a step take the louder side
    return maximum_filter1d(centred, 2 * reach + 1, axis=0, mode="nearest")


def timelines_of(recordings: Iterable[Recording], task: Task = "detection", causal: bool = False) -> list[Timeline]:
    """Of recordings in order: those of one subject and the same channels share one. Prediction needs their times."""
    shared: dict[Any, list[Recording]] = {}
    for each in recordings:
        if each.signal is not None and each.usable:
            alone = task == "prediction" and each.start is None and each.name
            shared.setdefault((each.subject, each.channels, alone), []).append(each)
    return [Timeline(tuple(own), causal or task == "prediction") for own in shared.values()]


def doubts_about(timelines: Sequence[Timeline], task: Task = "detection") -> list[str]:
    subjects = [each.subject for each in timelines if task == "detection" and each.is_doubtful]
    return [
        f"These subjects have under {SHORTEST_SECONDS} s of signal, or so much seizure that it becomes their baseline. "
        f"Their seizures may be missed, so add quiet EEG of theirs: {listed(subjects)}."
    ] * bool(subjects)


def sources_of(timelines: Sequence[Timeline]) -> dict[str, list[str]]:
    """The recordings that each subject's baseline comes from."""
    sources: dict[str, list[str]] = {}
    for each in timelines:
        sources.setdefault(each.subject, []).extend(each.names)
    return sources


def measure(
    timeline: Timeline, views: Sequence[View], compute: Compute, advance: Callable[[int], None] = lambda count: None
) -> dict[View, NDArray[np.float16]]:
    """The baseline of each view. The signal is read once, a piece at a time."""
    by_view = zip(*compute.run(timeline.jobs(views), advance), strict=True)
    return {view: timeline.baseline(view, np.concatenate(own)) for view, own in zip(views, by_view, strict=True)}


@dataclass(frozen=True, kw_only=True)
class BaselineOf(View):
    """Names the store of another view's baselines, whose frames are the rows of timelines."""

    name = "baseline"
    view: View

    def compute(self, excerpt: Excerpt) -> NDArray[np.floating]:
        raise TypeError("A baseline needs a whole timeline. Use `measure`.")

    def description(self) -> dict[str, Any]:
        return super().description() | {"settings": {"view": self.view.description()}}


class Baselines:
    """The baselines of some timelines, end to end, and the row that belongs to each second."""

    def __init__(self, timelines: Sequence[Timeline], load: Callable[[View], Levels]) -> None:
        self.load = cache(load)
        # For each recording: its timeline, that one's first row, and the position and limits of each of its spans.
        self._places: dict[str, tuple[Timeline, int, list[tuple[int, int, int]]]] = {}
        first_row = 0
        for timeline in timelines:
            position = 0
            for span in timeline.spans:
                place = self._places.setdefault(span.recording.name, (timeline, first_row, []))
                place[2].append((position, span.start, span.stop))
                position += span.seconds
            first_row += timeline.rows

    @classmethod
    def measured(cls, timelines: Sequence[Timeline], views: Sequence[View], compute: Compute) -> "Baselines":
        each = [measure(timeline, views, compute) for timeline in timelines]
        return cls(timelines, lambda view: np.concatenate([own[view] for own in each]))

    @classmethod
    def on_demand(cls, timelines: Sequence[Timeline], compute: Compute) -> "Baselines":
        """A view's are measured when they are first read."""
        return cls(timelines, lambda view: cls.measured(timelines, [view], compute).load(view))

    def _rows_from(self, recording: str, onset: int, seconds: int) -> NDArray[np.int32]:
        timeline, first_row, spans = self._places[recording]
        position, start, _ = next((each for each in spans if onset < each[2]), spans[-1])
        steps = (position + max(onset - start, 0) + np.arange(seconds)) // STEP_SECONDS
        return (first_row + np.minimum(steps, timeline.rows - 1)).astype(np.int32)

    def rows(self, examples: pd.DataFrame) -> NDArray[np.int32]:
        """For each second of the spans that these examples were laid out in."""
        spans = examples.drop_duplicates("first")[["recording", "onset", "second", "first", "last"]].to_numpy()
        return np.concatenate(
            [self._rows_from(name, onset - second + first, last - first) for name, onset, second, first, last in spans]
        )

    def louder_stretches(self, view: View) -> Iterator[tuple[str, int, int]]:
        """Where a running baseline lies well above its usual height: a recording, and seconds of it."""
        heights = self.load(view).reshape(len(self.load(view)), -1).mean(axis=1, dtype=np.float32)
        for name, (timeline, first_row, spans) in self._places.items():
            usual = np.quantile(heights[first_row : first_row + timeline.rows], QUANTILE)
            for _, start, stop in spans:
                louder = heights[self._rows_from(name, start, stop - start)] > usual + LOUDER
                yield from ((name, start + first, start + last) for first, last in runs_of(louder))


def baseline_rows(timelines: Sequence[Timeline], examples: pd.DataFrame) -> NDArray[np.int32]:
    """`Baselines.rows`, which needs nothing to have been measured."""
    return Baselines(timelines, lambda view: np.empty(0)).rows(examples)
