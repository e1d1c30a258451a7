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
from pipelines.evaluation.stretches import Stretch
from pipelines.features.view import Excerpt
from pipelines.methods.method import Method
from pipelines.store.compute import Compute, Job
from pipelines.store.spans import PART_SAMPLES, PART_SPANS, compute_frames
from pipelines.store.windows import Frames

PIECE_SECONDS = 900
PLACE_COLUMNS = ["second", "first", "last"]
Selection = list[tuple[Stretch, NDArray[np.float64]]]


def _pieces(stretch: Stretch, wanted: NDArray[np.bool_]) -> Iterator[tuple[Stretch, NDArray[np.float64]]]:
    length = stretch.seconds if stretch.clip else PIECE_SECONDS
    for start in range(0, stretch.seconds, length):
        weights = np.zeros(stretch.seconds)
        weights[start : start + length] = wanted[start : start + length]
        if weights.any():
            yield replace(stretch, follows=False), weights


def _selections(stretches: Sequence[Stretch], groups: Collection[str] | None, seed: int) -> Iterator[Selection]:
    selection: Selection = []
    samples = 0.0
    for stretch in stretches:
        if groups is not None and stretch.group is not None and stretch.group not in groups:
            continue
        wanted = (
            np.ones(stretch.seconds, bool)
            if groups is None
            else pd.Series(stretch.groups(seed)).isin(groups).to_numpy()
        )
        for piece in _pieces(stretch, wanted):
            recording = stretch.recording
            size = min(stretch.seconds, PIECE_SECONDS) * recording.sampling_rate * len(recording.channels)
            if selection and (samples + size > PART_SAMPLES or len(selection) == PART_SPANS):
                yield selection
                selection, samples = [], 0.0
            selection.append(piece)
            samples += size
    if selection:
        yield selection


def _score(
    methods: Mapping[str, Method[Any]], examples: pd.DataFrame, excerpts: list[Excerpt]
) -> dict[str, NDArray[np.float32]]:
    frames = Frames(lambda view: compute_frames(view, excerpts))
    return {name: checked_probabilities(method, frames, examples) for name, method in methods.items()}


def stream(
    methods: Mapping[str, Method[Any]],
    stretches: Sequence[Stretch],
    compute: Compute,
    groups: Collection[str] | None = None,
    seed: int = 0,
    progress: Callable[[int], Callable[[int], None]] = lambda total: lambda count: None,
) -> pd.DataFrame:
    """Every example of the stretches, or of their `groups`, with a column of probabilities for each method."""
    jobs, tables = [], []
    for selection in _selections(stretches, groups, seed):
        spans, examples = lay_out(selection, seed)
        jobs.append(Job(spans, partial(_score, methods, examples[[*PLACE_COLUMNS, "duration", "label"]])))
        tables.append(examples.drop(columns=PLACE_COLUMNS))
    if not jobs:
        return pd.DataFrame()
    scores = compute.run(jobs, progress(len(jobs)))
    table = pd.concat(tables, ignore_index=True)
    continues = table["onset"].diff().eq(1) & table["recording"].eq(table["recording"].shift())
    table["run"] = (~(continues & table["group"].eq(table["group"].shift()))).cumsum()
    return table.assign(**{name: np.concatenate([part[name] for part in scores]) for name in methods})
