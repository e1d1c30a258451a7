"""Splitting each subject's timeline, so that neither the clock nor a slow drift can stand in for the label.

The test set is one end of the timeline, where a model that knows only the time has nothing to go on. Folds are runs of
consecutive seizures and hours. Nothing within the gap of a test set or a fold is trained on for it.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pipelines.protocol.segments import Segment
from pipelines.protocol.splits import OUTER_FOLDS, TEST_SHARE, OuterSplit

# Prediction has a handful of seizures a subject, and a fifth of them could show nothing.
PREDICTION_TEST_SHARE = 1 / 3
NESTED_TEST_SHARE = 1 / (OUTER_FOLDS + 1)


@dataclass(frozen=True)
class Block:
    """A group on its subject's timeline. One with a seizure in it stands where the seizure does."""

    group: str
    start: float
    stop: float
    positive: bool
    negative: bool


def _block(group: str, segments: Sequence[Segment]) -> Block:
    labels = np.concatenate([segment.labels() for segment in segments])
    times = np.concatenate([(segment.time or 0) + np.arange(segment.seconds) for segment in segments])
    times = times[labels == labels.max()]
    return Block(group, times.min(), times.max() + 1, bool(labels.any()), not labels.all())


def _by_class(blocks: Sequence[Block]) -> list[list[Block]]:
    return [found for wanted in (True, False) if (found := [block for block in blocks if block.positive == wanted])]


def _timeline(segments: Sequence[Segment], timed: bool) -> list[Block]:
    by_group = defaultdict(list)
    for segment in segments:
        by_group[str(segment.group)].append(segment)
    blocks = [_block(group, own) for group, own in by_group.items()]
    if not timed:  # each class is taken to run evenly through the time, in the order of its files
        places = {block: (rank + 0.5) / len(kind) for kind in _by_class(blocks) for rank, block in enumerate(kind)}
        blocks = [replace(block, start=place, stop=place) for block, place in places.items()]
    return sorted(blocks, key=lambda block: block.start)


def _has_both_classes(blocks: Sequence[Block]) -> bool:
    return any(block.positive for block in blocks) and any(block.negative for block in blocks)


def _far_from(held_out: Sequence[Block], blocks: Sequence[Block], gap: float) -> list[Block]:
    (starts, stops), (held_starts, held_stops) = (
        np.array([(block.start, block.stop) for block in each]).reshape(-1, 2).T for each in (blocks, held_out)
    )
    distances = np.maximum(starts[:, None] - held_stops, held_starts - stops[:, None]).clip(min=0)
    held, is_far = {block.group for block in held_out}, (distances >= gap).all(axis=1)
    return [block for block, far in zip(blocks, is_far, strict=True) if far and block.group not in held]


def _names(blocks: Sequence[Block]) -> tuple[str, ...]:
    return tuple(sorted(block.group for block in blocks))


def _folds(blocks: Sequence[Block], count: int, gap: float) -> list[list[Block]]:
    """Each class cut into `count` runs; those folds that leave both classes to train on."""
    folds = [
        [
            block
            for kind in _by_class(blocks)
            for block in kind[len(kind) * fold // count : len(kind) * (fold + 1) // count]
        ]
        for fold in range(count)
    ]
    return [fold for fold in folds if _has_both_classes(fold) and _has_both_classes(_far_from(fold, blocks, gap))]


def _with_folds(development: Sequence[Block], test: Sequence[Block], most_folds: int, gap: float) -> OuterSplit | None:
    if not (_has_both_classes(development) and _has_both_classes(test)):
        return None
    counts = range(min(most_folds, *map(len, _by_class(development))), 1, -1)
    choices = [_folds(development, count, gap) for count in counts]
    if not (folds := max(choices, key=lambda folds: sum(map(len, folds)), default=[])):
        return None
    gaps = [set(development).difference(fold, _far_from(fold, development, gap)) for fold in folds]
    training_only = _names(list(set(development).difference(*folds)))
    return OuterSplit(
        tuple(map(_names, folds)), _names(test), tuple(_names(list(each)) for each in gaps), training_only
    )


def _hold_out_end(
    blocks: Sequence[Block], whole: Sequence[Block], share: float, most_folds: int, gap: float
) -> OuterSplit | None:
    """Test on the end of `blocks` that comes nearest to `share` of each class, with little lost to the gap."""
    kinds = [set(kind) for kind in _by_class(whole)]
    cuts = [(_far_from(blocks[cut:], blocks[:cut], gap), blocks[cut:]) for cut in range(1, len(blocks))]

    def misfit(development: Sequence[Block], test: Sequence[Block]) -> float:
        lost = set(blocks).difference(development, test)
        return sum(
            abs(len(kind.intersection(test)) / len(kind) - share) + len(kind & lost) / len(kind) for kind in kinds
        )

    splits = (_with_folds(*cut, most_folds, gap) for cut in sorted(cuts, key=lambda cut: misfit(*cut)))
    return next(filter(None, splits), None)


def split_in_time(segments: Sequence[Segment], most_folds: int, gap: float, nested: bool) -> list[OuterSplit]:
    """One subject's outer splits; none if no cut leaves both classes on every side.

    The test set is the end of the timeline, or else its beginning. If `nested`, each further one comes next to it,
    and is trained on what is still left.
    """
    whole = _timeline(segments, timed := all(segment.time is not None for segment in segments))
    share = NESTED_TEST_SHARE if nested else PREDICTION_TEST_SHARE if segments[0].clip else TEST_SHARE
    for blocks in (whole, whole[::-1]):
        splits: list[OuterSplit] = []
        while len(splits) < (OUTER_FOLDS if nested else 1):
            if (split := _hold_out_end(blocks, whole, share, most_folds, gap if timed else 0)) is None:
                break
            splits.append(split)
            blocks = [block for block in blocks if block.group not in split.test]
        if splits:
            return splits
    return []


def _by_fold(subjects: Sequence[Sequence[Sequence[str]]]) -> tuple[tuple[str, ...], ...]:
    return tuple(
        tuple(sorted(group for folds in subjects if fold < len(folds) for group in folds[fold]))
        for fold in range(max(map(len, subjects)))
    )


def merge_subjects(subjects: Sequence[Sequence[OuterSplit]]) -> list[OuterSplit]:
    """The study's outer splits, from each subject's. Someone who has fewer is only trained in the rest."""
    merged = []
    for index in range(max(map(len, subjects))):
        own = [each[index] if index < len(each) else OuterSplit((), (), (), each[-1].development) for each in subjects]
        merged.append(
            OuterSplit(
                _by_fold([split.folds for split in own]),
                tuple(sorted(group for split in own for group in split.test)),
                _by_fold([split.fold_gaps for split in own]),
                tuple(group for split in own for group in split.training_only),
            )
        )
    return merged
