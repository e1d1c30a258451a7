"""More windows of the rarer class, made from the training set alone."""

from collections.abc import Sequence

import numpy as np

from pipelines.hashing import derived_seed
from pipelines.learning.tables.rows import FeatureTable, Labels, flat
from pipelines.store.windows import Indices, Windows

SMOTE_NEIGHBOURS = 5


def _rarer(labels: Labels) -> int:
    return int(2 * labels.sum() <= len(labels))


def without_sliding(windows: Windows, seconds: int) -> Windows:
    """Windows come one a second, so longer ones overlap. This keeps the rarer class's from doing so."""
    keep = windows.labels != _rarer(windows.labels)
    rare = np.flatnonzero(~keep)
    free_from = 0
    for row in rare[np.argsort(windows.centres[rare], kind="stable")]:
        if windows.centres[row] >= free_from:
            keep[row], free_from = True, min(windows.centres[row] + seconds, windows.lasts[row])
    return windows[keep]


def with_copies(labels: Labels, copies: int) -> tuple[Indices, Indices]:
    """Every row, and then the rarer class's again for each further copy; and which copy each is, from 0."""
    rare = np.flatnonzero(labels == _rarer(labels))
    rows = np.concatenate([np.arange(len(labels)), np.tile(rare, copies - 1)])
    return rows, np.repeat(np.arange(copies), [len(labels), *[len(rare)] * (copies - 1)])


def _between_neighbours(
    tables: Sequence[FeatureTable], pool: Indices, bases: Indices, random: np.random.Generator
) -> list[FeatureTable]:
    """SMOTE's new rows: each of the rows `bases`, moved some way towards one of its nearest in `pool`.

    Neighbours are found in the last view and shared by all, so that the views of a new row describe the same pair.
    """
    from sklearn.neighbors import NearestNeighbors

    search = NearestNeighbors(n_neighbors=min(SMOTE_NEIGHBOURS + 1, len(pool)), algorithm="brute")
    nearest = search.fit(flat(tables[-1][pool])).kneighbors(flat(tables[-1][bases]), return_distance=False)[:, 1:]
    partners = pool[nearest[np.arange(len(bases)), random.integers(nearest.shape[1], size=len(bases))]]
    shares = random.random(len(bases), dtype=np.float32)[:, None, None, None]
    return [table[bases] + shares * (table[partners] - table[bases]) for table in tables]


def smote_copies(tables: Sequence[FeatureTable], pool: Indices, copied: Indices, seed: int) -> None:
    """Make the rows `copied` new ones, in place. `pool` has a row for each distinct window of their class."""
    if len(pool) > 1 and len(copied):
        random = np.random.default_rng(derived_seed(seed, "smote"))
        for table, rows in zip(tables, _between_neighbours(tables, pool, copied, random), strict=True):
            table[copied] = rows


def smote(tables: Sequence[FeatureTable], labels: Labels, seed: int) -> tuple[list[FeatureTable], Labels]:
    """Add rows between rare ones and their neighbours, until the classes are even."""
    label = _rarer(labels)
    rare = np.flatnonzero(labels == label)
    count = len(labels) - 2 * len(rare)
    if count == 0 or len(rare) < 2:
        return list(tables), labels
    random = np.random.default_rng(derived_seed(seed, "smote"))
    added = _between_neighbours(tables, rare, rare[random.integers(len(rare), size=count)], random)
    return list(map(np.concatenate, zip(tables, added, strict=True))), np.append(labels, np.full(count, label))
