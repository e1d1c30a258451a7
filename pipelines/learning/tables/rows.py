"""From windows to arrays of a fixed size, in bounded memory."""

from collections.abc import Callable

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from pipelines.features.view import View
from pipelines.hashing import derived_seed
from pipelines.learning.method import FitContext, FitError
from pipelines.learning.tables.settings import SampleSettings
from pipelines.store.windows import Windows

FeatureTable = NDArray[np.float32]
Labels = NDArray[np.int64]
CHUNK_WINDOWS = 512
CHUNK_FRAMES = 8192
VALUES_A_MEGABYTE = 250_000


def pooling_matrix(steps: int, columns: int) -> FeatureTable:
    """(columns, steps): each column is the mean over its equal share of the time."""
    edges = np.arange(columns + 1)[:, None] * steps
    starts = np.arange(steps) * columns
    overlap = np.minimum(edges[1:], starts + columns) - np.maximum(edges[:-1], starts)
    return (np.maximum(overlap, 0) / steps).astype(np.float32)


def in_chunks(
    function: Callable[[Windows], NDArray[np.generic]], windows: Windows, size: int = CHUNK_WINDOWS
) -> NDArray:
    """`function` of every window, a few hundred at a time."""
    first = function(windows[:size])
    results = np.empty((len(windows), *first.shape[1:]), first.dtype)
    results[:size] = first
    for start in range(size, len(windows), size):
        results[start : start + size] = function(windows[start : start + size])
    return results


def pooled(windows: Windows, view: View, seconds: int, columns: int) -> FeatureTable:
    """(windows, columns, channels, features), with time averaged down to at most the steps that the window has."""
    steps = view.steps
    frames = windows.frames[view]

    def pool(chunk: Windows) -> FeatureTable:
        # Overlapping windows share frames, so each is converted once and a sparse product does the averaging.
        positions = chunk.positions(view, seconds)
        needed, places = np.unique(positions, return_inverse=True)
        weights = pooling_matrix(positions.shape[1] * steps, min(columns, positions.shape[1] * steps))
        column, step = np.nonzero(weights)
        sources = places.reshape(positions.shape)[:, step // steps] * steps + step % steps
        ends = np.cumsum(np.tile(np.bincount(column), len(chunk)))
        matrix = scipy.sparse.csr_array(
            (np.tile(weights[column, step], len(chunk)), sources.ravel(), np.append(0, ends)),
            shape=(len(ends), len(needed) * steps),
        )
        values = frames[needed].astype(np.float32, copy=False).reshape(len(needed) * steps, -1)
        return (matrix @ values).reshape(len(chunk), len(weights), *frames.shape[-2:])

    return in_chunks(pool, windows, min(CHUNK_WINDOWS, 1 + CHUNK_FRAMES * view.frame_seconds // seconds))


def flat(table: FeatureTable) -> FeatureTable:
    return table.reshape(len(table), -1)


def every(windows: Windows, seconds: int, label: int | None = None) -> Windows:
    """The windows that are that many seconds apart; with `label`, only those of that class are thinned."""
    kept = (windows.centres - windows.firsts) % seconds == 0
    if label is not None:
        kept |= windows.labels != label
    # Windows that were dealt out at random can miss the grid altogether.
    return windows[kept | ~np.isin(windows.labels, windows.labels[kept])] if seconds > 1 else windows


def sampled_rows(
    labels: Labels, settings: SampleSettings, row_values: int, context: FitContext, each: int | None = None
) -> NDArray[np.int64]:
    """A seeded sample in the original order. The rarer class gets half of it, or as much as it can fill.

    No class gets more than `each`.
    """
    limits = {
        "max_rows": settings.max_rows,
        "table_megabytes": max(2, settings.table_megabytes * VALUES_A_MEGABYTE // row_values),
    }
    cap, at_most = min(limits.items(), key=lambda pair: pair[1])
    rare, common = sorted((np.flatnonzero(labels == label) for label in (0, 1)), key=len)
    if len(rare) == 0:
        raise FitError("The training windows are all of one class.")
    if at_most < len(labels):
        context.caps[cap] = (
            f"A fit read {at_most:,} of its {len(labels):,} training windows, because {cap} is "
            f"{getattr(settings, cap):,}. `--set {cap}=N` raises it."
        )
    random = np.random.default_rng(derived_seed(context.seed, "sample"))
    rare = random.permutation(rare)[: at_most // 2][:each]
    return np.sort(np.concatenate([rare, random.permutation(common)[: at_most - len(rare)][:each]]))


def training_sample(windows: Windows, settings: SampleSettings, row_values: int, context: FitContext) -> Windows:
    return windows[sampled_rows(windows.labels, settings, row_values, context)]
