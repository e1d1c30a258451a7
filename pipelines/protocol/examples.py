"""The table of examples that every trial is scored on, the sample of background in it, and the windows that serve them.

Columns: subject, recording, onset, duration, label, weight, group; `run`, shared by consecutive examples;
`stretch_seconds`, the length of its segment (the name is stored with studies);
`seizure`, the number of the one that it lies in or leads to; for clips, their `time` and `hour` as in `ClipOrigin`;
and `second`, `first`, `last`, the example's place and its window's limits among the frames.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.ndimage import maximum_filter1d

from pipelines.datasets.recording import runs_of
from pipelines.hashing import derived_seed
from pipelines.learning.method import Method
from pipelines.protocol.segments import Segment
from pipelines.store.spans import Span
from pipelines.store.windows import CONTEXT_SECONDS, Frames, Windows

BLOCK_SECONDS = 120
# SzCORE forgives a detection this long after a seizure, so these seconds are always read with it.
SEIZURE_SURROUND_SECONDS = 60
MOST_WINDOWS_A_CLIP = 60


def _background_blocks(segment: Segment) -> list[slice]:
    labels = segment.labels()
    length = segment.seconds if segment.clip else BLOCK_SECONDS
    # A short end joins the block before it, or a few seconds might have to stand for hours.
    starts = range(0, max(segment.seconds - length // 2, 1), length)
    return [
        slice(start, stop)
        for start, stop in pairwise([*starts, segment.seconds])
        if not labels[max(start - SEIZURE_SURROUND_SECONDS, 0) : stop + SEIZURE_SURROUND_SECONDS].any()
    ]


def sampled_weights(segments: Sequence[Segment], background_seconds: float, seed: int) -> list[NDArray[np.float64]]:
    """For one subject's segments, how many seconds each second stands for; 0 where it is not read.

    Each group is sampled by itself, so what is read on one side of a split never depends on the other.
    """
    weights = [np.ones(segment.seconds) for segment in segments]
    blocks_by_group: dict[str | None, list[tuple[int, slice]]] = defaultdict(list)
    for index, segment in enumerate(segments):
        for block in _background_blocks(segment):
            blocks_by_group[segment.group].append((index, block))
    seconds: Counter[str | None] = Counter()
    for group, blocks in blocks_by_group.items():
        seconds[group] = sum(block.stop - block.start for _, block in blocks)
    share = min(1.0, background_seconds / max(seconds.total(), 1))
    for group, blocks in blocks_by_group.items():
        count = max(1, round(share * len(blocks)))
        # One from each equal part, so that sleep and waking are both met. A fixed stride could keep step with them.
        edges = np.arange(count + 1) * len(blocks) // count
        random = np.random.default_rng(derived_seed(seed, segments[0].recording.subject, group))
        chosen, part_sizes = [blocks[number] for number in random.integers(edges[:-1], edges[1:])], np.diff(edges)
        scale = seconds[group] / (part_sizes @ [block.stop - block.start for _, block in chosen])
        for index, block in blocks:
            weights[index][block] = 0
        for (index, block), part_size in zip(chosen, part_sizes, strict=True):
            weights[index][block] = scale * part_size
    return weights


def _context_spans(segment: Segment, weights: NDArray[np.float64], causal: bool) -> list[tuple[int, int]]:
    # A window that slides inwards at the segment's end reaches twice as far the other way.
    needed = maximum_filter1d(weights > 0, 2 * CONTEXT_SECONDS + 1)
    if causal:  # and so does one that ends with its second
        needed[:-CONTEXT_SECONDS] |= needed[CONTEXT_SECONDS:]
    for edge in (slice(None, 2 * CONTEXT_SECONDS), slice(-2 * CONTEXT_SECONDS, None)):
        needed[edge] |= (weights[edge] > 0).any()
    return runs_of(needed)


def lay_out(
    selection: Iterable[tuple[Segment, NDArray[np.float64]]], seed: int = 0, causal: bool = False
) -> tuple[list[Span], pd.DataFrame]:
    """The spans to compute and the examples in them, for segments with a weight for each second."""
    spans: list[Span] = []
    columns = []
    position = runs = 0
    previous_read = False
    for segment, weights in selection:
        recording, clip = segment.recording, segment.clip
        labels, seizures, groups = segment.labels(), segment.seizure_numbers(), segment.groups(seed)
        for first, last in _context_spans(segment, weights, causal):
            spans.append(Span(recording, segment.start + first, segment.start + last, segment.start, segment.stop))
            seconds = np.zeros(1, np.int64) if clip else first + np.flatnonzero(weights[first:last])
            begins_run = np.diff(seconds, prepend=-2) > 1
            if segment.follows and previous_read:
                begins_run[0] = False
            values: dict[str, ArrayLike] = {
                "subject": np.array(recording.subject, dtype=object),
                "recording": np.array(clip.recording if clip else recording.name, dtype=object),
                "onset": clip.onset if clip else segment.start + seconds,
                "duration": segment.seconds if clip else 1,
                "label": labels[seconds],
                "weight": weights[seconds],
                "group": groups[seconds],
                "run": runs + np.cumsum(begins_run),
                "stretch_seconds": segment.seconds,
                "seizure": clip.seizure if clip else seizures[seconds],
                "second": position + seconds - first,
                "first": position,
                "last": position + last - first,
            }
            if clip:
                values |= {"time": np.nan if clip.time is None else clip.time, "hour": clip.hour}
            columns.append({name: np.broadcast_to(value, len(seconds)) for name, value in values.items()})
            runs += int(begins_run.sum())
            position += last - first
        previous_read = bool(weights.any())
    return spans, pd.DataFrame({name: np.concatenate([part[name] for part in columns]) for name in columns[0]})


def _windows(method: Method, frames: Frames, examples: pd.DataFrame) -> Windows:
    """Equally many for each example, evenly spaced."""
    each = int(np.clip(examples["duration"].min() // method.settings.window_seconds, 1, MOST_WINDOWS_A_CLIP))
    second, duration, first, last, label = (
        np.repeat(examples[name].to_numpy(np.int64), each) for name in ("second", "duration", "first", "last", "label")
    )
    places = np.tile(np.arange(each) + 0.5, len(examples))
    centres = second + (places * duration / each).astype(np.int64)
    return Windows(frames.against_baseline(method.reads_baseline), centres, first, last, label, causal=method.causal)


def training_windows(method: Method, frames: Frames, examples: pd.DataFrame) -> Windows:
    """For clips, Liu's overlap augmentation adds a window across the join of each two training clips in a row."""
    windows = _windows(method, frames, examples)
    subjects = pd.Series(pd.factorize(examples["subject"])[0], examples.index)
    own = subjects.to_numpy().repeat(len(windows) // len(examples))
    if examples["duration"].min() == 1:
        return replace(windows, subjects=own)
    joined = examples[examples["run"].diff().eq(0) & examples["first"].eq(examples["last"].shift())]
    joins = joined["second"].to_numpy(np.int64)
    return Windows(
        windows.frames,
        np.concatenate([windows.centres, joins]),
        np.concatenate([windows.firsts, examples["first"].shift()[joined.index].to_numpy(np.int64)]),
        np.concatenate([windows.lasts, joined["last"].to_numpy(np.int64)]),
        np.concatenate([windows.labels, joined["label"].to_numpy(np.int64)]),
        np.concatenate([own, subjects[joined.index]]),
    )


def probabilities(method: Method, frames: Frames, examples: pd.DataFrame) -> NDArray[np.float32]:
    """One for each example; a clip's is the mean over its windows."""
    unlabelled = replace(_windows(method, frames, examples), known_labels=None)
    return np.asarray(method.predict(unlabelled), np.float32).reshape(len(examples), -1).mean(axis=1)
