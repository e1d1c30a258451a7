"""The seconds that a search reads: every seizure, and a weighted sample of the background."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from pipelines.evaluation.segments import Segment
from pipelines.hashing import derived_seed

BLOCK_SECONDS = 120
# SzCORE forgives a detection this long after a seizure, so these seconds are always read with it.
SEIZURE_SURROUND_SECONDS = 60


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
