"""More windows of the rarer class, made from the training side alone."""

from collections.abc import Sequence

import numpy as np

from pipelines.hashing import derived_seed
from pipelines.learning.tables.rows import Labels, Table, flat
from pipelines.store.windows import Windows

SMOTE_NEIGHBOURS = 5


def _rarer(labels: Labels) -> int:
    return int(2 * labels.sum() <= len(labels))


def without_sliding(windows: Windows, seconds: int) -> Windows:
    """Windows come one a second, which is the sliding oversampling. This keeps the rarer class's from overlapping."""
    keep = windows.labels != _rarer(windows.labels)
    rare = np.flatnonzero(~keep)
    free_from = 0
    for row in rare[np.argsort(windows.centres[rare], kind="stable")]:
        if windows.centres[row] >= free_from:
            keep[row], free_from = True, min(windows.centres[row] + seconds, windows.lasts[row])
    return windows[keep]


def smote(tables: Sequence[Table], labels: Labels, seed: int) -> tuple[list[Table], Labels]:
    """Add rows between rare ones and their neighbours, until the classes are even.

    Neighbours are found in the last view and shared by all, so that the views of a new row describe the same pair.
    """
    from sklearn.neighbors import NearestNeighbors

    label = _rarer(labels)
    rare = np.flatnonzero(labels == label)
    count = len(labels) - 2 * len(rare)
    if count == 0 or len(rare) < 2:
        return list(tables), labels
    search = NearestNeighbors(n_neighbors=min(SMOTE_NEIGHBOURS, len(rare) - 1), algorithm="brute")
    nearest = search.fit(flat(tables[-1][rare])).kneighbors(return_distance=False)
    random = np.random.default_rng(derived_seed(seed, "smote"))
    chosen = random.integers(len(rare), size=count)
    bases, partners = rare[chosen], rare[nearest[chosen, random.integers(nearest.shape[1], size=count)]]
    shares = random.random(count, dtype=np.float32)[:, None, None, None]
    grown = [np.concatenate([table, table[bases] + shares * (table[partners] - table[bases])]) for table in tables]
    return grown, np.append(labels, np.full(count, label))
