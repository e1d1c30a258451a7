"""Scoring whole recordings a piece at a time, so that memory does not grow with their length."""

import contextlib
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pipelines.features.view import Excerpt, View
from pipelines.models.calibration import mean_log_odds
from pipelines.models.fitting import checked_probabilities
from pipelines.models.model import Member
from pipelines.protocol.examples import lay_out
from pipelines.protocol.segments import Segment
from pipelines.store.baseline import Baselines
from pipelines.store.compute import Compute, Job
from pipelines.store.spans import PART_SAMPLES, PART_SPANS, compute_frames
from pipelines.store.windows import Baseline, Frames

PIECE_SECONDS = 900
PLACE_COLUMNS = ["second", "first", "last"]
Batch = list[tuple[Segment, NDArray[np.float64]]]


class RestoredMembers:
    """Members that are ready to score one subject. They are pickled as saved, since a user's class cannot be."""

    def __init__(self, members: Sequence[Member], subject: str) -> None:
        self.members, self.subject = members, subject
        self.by_member = [list(map(member.restore, member.fits_for(subject))) for member in members]
        self.methods = [method for own in self.by_member for method in own]
        self._by_device: dict[str, RestoredMembers] = {}

    @property
    def baseline_views(self) -> list[View]:
        return list(dict.fromkeys(view for each in self.methods if each.reads_baseline for view in each.views()))

    def _networks(self) -> list[Any]:
        return [each for method in self.methods for each in method.movable_networks()]

    def on(self, device: str) -> "RestoredMembers":
        """A copy with its networks on the device, or itself if it has none or they do not fit."""
        if device != "cpu" and device not in self._by_device and self._networks():
            with contextlib.suppress(RuntimeError):
                copy = RestoredMembers(self.members, self.subject)
                for network in copy._networks():
                    network.to(device)
                self._by_device[device] = copy
        return self._by_device.get(device, self)

    def probabilities(self, frames: Frames, examples: pd.DataFrame) -> NDArray[np.float32]:
        """(members, examples)."""
        outputs = ([checked_probabilities(method, frames, examples) for method in own] for own in self.by_member)
        return np.array(list(map(mean_log_odds, outputs)))

    def __reduce__(self) -> tuple[Any, ...]:
        return RestoredMembers, (self.members, self.subject)


def _pieces(segment: Segment, wanted: NDArray[np.bool_]) -> Iterator[tuple[Segment, NDArray[np.float64]]]:
    length = segment.seconds if segment.clip else PIECE_SECONDS
    for start in range(0, segment.seconds, length):
        weights = np.zeros(segment.seconds)
        weights[start : start + length] = wanted[start : start + length]
        if weights.any():
            yield replace(segment, follows=False), weights


def _batches(segments: Sequence[Segment], groups: Collection[str] | None, seed: int) -> Iterator[Batch]:
    batch: Batch = []
    samples = 0.0
    for segment in segments:
        if groups is not None and segment.group is not None and segment.group not in groups:
            continue
        wanted = (
            np.ones(segment.seconds, bool)
            if groups is None or segment.group is not None
            else pd.Series(segment.groups(seed)).isin(groups).to_numpy()
        )
        for piece in _pieces(segment, wanted):
            recording = segment.recording
            size = min(segment.seconds, PIECE_SECONDS) * recording.sampling_rate * len(recording.channels)
            if batch and (samples + size > PART_SAMPLES or len(batch) == PART_SPANS):
                yield batch
                batch, samples = [], 0.0
            batch.append(piece)
            samples += size
    if batch:
        yield batch


def count_pieces(segments: Sequence[Segment], groups: Collection[str] | None, seed: int = 0) -> int:
    """How far `score_segments` advances."""
    return sum(1 for _ in _batches(segments, groups, seed))


def _baseline(restored: RestoredMembers, baselines: Baselines | None, examples: pd.DataFrame) -> Baseline | None:
    """Only the rows that one job needs, since it may be sent to another machine."""
    if baselines is None or not restored.baseline_views:
        return None
    needed, rows = np.unique(baselines.rows(examples), return_inverse=True)
    return Baseline({view: baselines.load(view)[needed] for view in restored.baseline_views}.__getitem__, rows)


def _score(
    restored: RestoredMembers,
    on_device: RestoredMembers,
    examples: pd.DataFrame,
    baseline: Baseline | None,
    excerpts: list[Excerpt],
) -> NDArray[np.float32]:
    frames = Frames(lambda view: compute_frames(view, excerpts), baseline)
    if on_device is not restored:
        with contextlib.suppress(RuntimeError):  # a GPU that is full or has failed only costs time
            return on_device.probabilities(frames, examples)
    return restored.probabilities(frames, examples)


def score_segments(
    restored: RestoredMembers,
    segments: Sequence[Segment],
    compute: Compute,
    baselines: Baselines | None = None,
    groups: Collection[str] | None = None,
    seed: int = 0,
    advance: Callable[[int], None] = lambda count: None,
) -> tuple[pd.DataFrame, NDArray[np.float32]]:
    """Every example of the segments, or of their `groups`, and their probabilities as (members, examples)."""
    jobs, tables, on_device = [], [], restored.on(compute.device)
    for batch in _batches(segments, groups, seed):
        spans, examples = lay_out(batch, seed, restored.methods[0].causal)
        places, baseline = examples[[*PLACE_COLUMNS, "duration", "label"]], _baseline(restored, baselines, examples)
        jobs.append(Job(spans, partial(_score, restored, on_device, places, baseline)))
        tables.append(examples.drop(columns=PLACE_COLUMNS))
    if not jobs:
        return pd.DataFrame(), np.empty((len(restored.members), 0), np.float32)
    scores = compute.run(jobs, advance)
    table = pd.concat(tables, ignore_index=True)
    continues = table["onset"].diff().eq(1) & table["recording"].eq(table["recording"].shift())
    table["run"] = (~(continues & table["group"].eq(table["group"].shift()))).cumsum()
    return table, np.hstack(scores)
