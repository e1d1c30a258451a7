"""Scoring whole recordings a piece at a time, so that memory does not grow with their length."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pipelines.evaluation.examples import lay_out
from pipelines.evaluation.fitting import checked_probabilities
from pipelines.evaluation.segments import Segment
from pipelines.features.view import Excerpt
from pipelines.learning.method import Method
from pipelines.store.compute import Compute, Job
from pipelines.store.spans import PART_SAMPLES, PART_SPANS, compute_frames
from pipelines.store.windows import Frames

PIECE_SECONDS = 900
PLACE_COLUMNS = ["second", "first", "last"]
Batch = list[tuple[Segment, NDArray[np.float64]]]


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
            if groups is None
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


def _score(
    methods: Mapping[str, Method[Any]], examples: pd.DataFrame, excerpts: list[Excerpt]
) -> dict[str, NDArray[np.float32]]:
    frames = Frames(lambda view: compute_frames(view, excerpts))
    return {name: checked_probabilities(method, frames, examples) for name, method in methods.items()}


def stream(
    methods: Mapping[str, Method[Any]],
    segments: Sequence[Segment],
    compute: Compute,
    groups: Collection[str] | None = None,
    seed: int = 0,
    progress: Callable[[int], Callable[[int], None]] = lambda total: lambda count: None,
) -> pd.DataFrame:
    """Every example of the segments, or of their `groups`, with a column of probabilities for each method."""
    jobs, tables = [], []
    for batch in _batches(segments, groups, seed):
        spans, examples = lay_out(batch, seed)
        jobs.append(Job(spans, partial(_score, methods, examples[[*PLACE_COLUMNS, "duration", "label"]])))
        tables.append(examples.drop(columns=PLACE_COLUMNS))
    if not jobs:
        return pd.DataFrame()
    scores = compute.run(jobs, progress(len(jobs)))
    table = pd.concat(tables, ignore_index=True)
    continues = table["onset"].diff().eq(1) & table["recording"].eq(table["recording"].shift())
    table["run"] = (~(continues & table["group"].eq(table["group"].shift()))).cumsum()
    return table.assign(**{name: np.concatenate([part[name] for part in scores]) for name in methods})
