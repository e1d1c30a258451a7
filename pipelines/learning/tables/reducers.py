"""Linear maps from a table's columns to fewer, fitted on training rows and kept as plain arrays."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from pipelines.hashing import derived_seed
from pipelines.learning.method import STANDARD_SCORE_LIMIT, State
from pipelines.learning.tables.rows import FeatureTable, Labels

ReducerName = Literal["none", "pca", "lda", "ratios"]
LDA_COMPONENTS = 128
HISTOGRAM_BINS = 16


@dataclass(frozen=True)
class Projection:
    """Standard scores, then an optional matrix."""

    mean: FeatureTable
    scale: FeatureTable
    matrix: FeatureTable | None = None

    def __call__(self, table: FeatureTable) -> FeatureTable:
        scores = table - self.mean
        scores *= self.scale
        np.clip(scores, -STANDARD_SCORE_LIMIT, STANDARD_SCORE_LIMIT, out=scores)
        return scores if self.matrix is None else scores @ self.matrix

    def state(self) -> State:
        return {name: array for name, array in vars(self).items() if array is not None}


def standard_scores(table: FeatureTable) -> Projection:
    mean = table.mean(axis=0, dtype=np.float64).astype(np.float32)
    deviation = np.sqrt(np.square(table - mean).mean(axis=0))
    return Projection(mean, np.divide(1, deviation, out=np.zeros_like(deviation), where=deviation > 1e-5))


def principal_components(table: FeatureTable, components: int, seed: int) -> Projection:
    from sklearn.utils.extmath import randomized_svd

    scores = standard_scores(table)
    count = min(components, *table.shape)
    _, _, directions = randomized_svd(scores(table), count, n_iter=2, random_state=derived_seed(seed, "pca"))
    return replace(scores, matrix=np.ascontiguousarray(directions.T))


def discriminant(table: FeatureTable, labels: Labels, seed: int) -> Projection:
    """Fisher's one direction for two classes, among the leading components, where the scatter can be inverted."""
    components = principal_components(table, LDA_COMPONENTS, seed)
    classes = [components(table[labels == label]).astype(np.float64) for label in (0, 1)]
    residuals = np.vstack([rows - rows.mean(axis=0) for rows in classes])
    scatter = residuals.T @ residuals / len(residuals) + 1e-3 * np.eye(residuals.shape[1])
    direction = np.linalg.solve(scatter, classes[1].mean(axis=0) - classes[0].mean(axis=0))
    return replace(components, matrix=(components.matrix @ direction[:, None]).astype(np.float32))


def histogram_overlap(table: FeatureTable, labels: Labels) -> FeatureTable:
    """For each column, the area that the two classes' unit-sum histograms share."""
    shares = (table - table.min(axis=0)) / np.maximum(np.ptp(table, axis=0), 1e-6)
    cells = np.minimum((shares * HISTOGRAM_BINS).astype(np.int64), HISTOGRAM_BINS - 1)
    cells += np.arange(table.shape[1]) * HISTOGRAM_BINS
    histograms = [
        np.bincount(cells[rows].ravel(), minlength=table.shape[1] * HISTOGRAM_BINS) / rows.sum()
        for rows in (labels == 0, labels == 1)
    ]
    return np.minimum(*histograms).reshape(-1, HISTOGRAM_BINS).sum(axis=1)


def best_ratios(logarithms: FeatureTable, labels: Labels, count: int) -> Projection:
    """Bandarabadi-style selection: the ratios of two columns whose classes overlap least."""
    width = logarithms.shape[1]
    overlaps = [
        histogram_overlap(logarithms[:, [first]] - logarithms[:, first + 1 :], labels) for first in range(width - 1)
    ]
    best = np.argsort(np.concatenate(overlaps), kind="stable")[:count]
    matrix = np.zeros((width, len(best)), np.float32)
    for sign, columns in zip((1, -1), np.triu_indices(width, 1), strict=True):
        matrix[columns[best], np.arange(len(best))] = sign
    return Projection(logarithms.mean(axis=0), np.ones(width, np.float32), matrix)


def fit_reducer(name: ReducerName, table: FeatureTable, labels: Labels, components: int, seed: int) -> Projection:
    match name:
        case "none":
            return standard_scores(table)
        case "pca":
            return principal_components(table, components, seed)
        case "lda":
            return discriminant(table, labels, seed)
        case "ratios":
            return best_ratios(table, labels, components)
