"""The multi-view Takagi-Sugeno-Kang fuzzy system."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from numpy.typing import NDArray
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.special import expit, softmax

from pipelines.learning.method import State
from pipelines.learning.tables.rows import FeatureTable, Labels
from pipelines.methods.multiview_tsk.settings import TskSettings

Matrix = NDArray[np.float64]
SWEEPS = 10
CLUSTERED_ROWS = 600


@dataclass(frozen=True)
class Antecedents:
    """The IF parts of one view's rules, over features scaled by their training range."""

    low: Matrix
    span: Matrix
    centres: Matrix
    widths: Matrix

    @classmethod
    def fit(cls, table: FeatureTable, rules: int) -> "Antecedents":
        low, span = table.min(axis=0).astype(np.float64), np.maximum(np.ptp(table, axis=0).astype(np.float64), 1e-6)
        points = (table[:: -(-len(table) // CLUSTERED_ROWS)] - low) / span
        numbers = fcluster(linkage(points, "average"), rules, "maxclust")
        clusters = [points[numbers == number] for number in np.unique(numbers)]
        deviations = [(cluster if len(cluster) > 1 else points).std(axis=0, ddof=1) for cluster in clusters]
        return cls(low, span, np.array([cluster.mean(axis=0) for cluster in clusters]), np.array(deviations) + 1e-6)

    def scaled(self, table: FeatureTable) -> Matrix:
        return np.clip((table - self.low) / self.span, 0, 1)

    def strengths(self, table: FeatureTable) -> Matrix:
        """Each rule's share of the firing. A softmax over the exponents cannot underflow as their ratio would."""
        points, precision = self.scaled(table), 1 / self.widths
        distances = points**2 @ precision.T - 2 * points @ (self.centres * precision).T
        strengths = softmax(-distances - (self.centres**2 * precision).sum(axis=1), axis=1)
        # Their products would be denormal numbers, on which a processor is a hundred times slower.
        return np.where(strengths > 1e-30, strengths, 0)

    def design(self, table: FeatureTable) -> Matrix:
        """g(x): the features and a one, weighted by each rule in turn."""
        extended = np.column_stack([self.scaled(table), np.ones(len(table))])
        return (self.strengths(table)[:, :, None] * extended[:, None]).reshape(len(table), -1)


def sweeps(
    designs: Sequence[Matrix], targets: Matrix, lambda1: float, lambda2: float, lambda3: float, relative: bool = False
) -> Iterator[tuple[Matrix, list[Matrix]]]:
    """The view weights and consequents at the start and after each sweep of exact block minimisation.

    Views' mean squared errors differ by a few hundredths, which no lambda3 of the paper's grid could tell apart. With
    `relative`, lambda3 is divided by their range at the start.
    """
    views = len(designs)
    grams = [design.T @ design for design in designs]

    def solve(view: int, weight: float, aim: Matrix) -> Matrix:
        system = weight * grams[view] + lambda1 * np.eye(len(grams[view]))
        return scipy.linalg.cho_solve(scipy.linalg.cho_factor(system), designs[view].T @ aim)

    consequents = [solve(view, 1, targets) for view in range(views)]
    outputs = [design @ consequent for design, consequent in zip(designs, consequents, strict=True)]
    if relative:
        lambda3 /= max(float(np.ptp([np.square(output - targets).sum() / len(targets) for output in outputs])), 1e-6)
    yield np.full(views, 1 / views), list(consequents)
    for _ in range(SWEEPS if views > 1 else 0):
        weights = softmax([-lambda3 * np.square(output - targets).sum() / len(targets) for output in outputs])
        for view in range(views):
            others = (sum(outputs) - outputs[view]) / (views - 1)
            consequents[view] = solve(view, weights[view] + lambda2, weights[view] * targets + lambda2 * others)
            outputs[view] = designs[view] @ consequents[view]
        yield weights, list(consequents)


@dataclass(frozen=True)
class FuzzySystem:
    """A multi-view TSK fuzzy classifier. With one view it is the plain TSK system."""

    antecedents: list[Antecedents]
    consequents: list[Matrix]  # (rules * (features + 1), 2) for each view
    weights: Matrix
    coverage: list[Matrix]  # each rule's firing summed over the training rows of each class, (rules, 2)

    @classmethod
    def fit(cls, tables: Sequence[FeatureTable], labels: Labels, settings: TskSettings) -> "FuzzySystem":
        views = [(Antecedents.fit(table, settings.rules), table) for table in tables]
        targets = np.eye(2)[labels]
        designs = [rules.design(table) for rules, table in views]
        penalties = settings.lambda1, settings.lambda2, settings.lambda3
        *_, (weights, consequents) = sweeps(designs, targets, *penalties, settings.relative_errors)
        coverage = [rules.strengths(table).T @ targets for rules, table in views]
        return cls([rules for rules, _ in views], consequents, weights, coverage)

    def predict(self, tables: Sequence[FeatureTable]) -> Matrix:
        views = zip(self.weights, self.antecedents, self.consequents, tables, strict=True)
        scores = np.sum([weight * rules.design(table) @ consequent for weight, rules, consequent, table in views], 0)
        # The scores can leave [0, 1]. This keeps their order and the paper's decision, with a slope of one there.
        return expit(2 * (scores[:, 1] - scores[:, 0]))

    def state(self) -> State:
        views = zip(self.antecedents, self.consequents, self.coverage, strict=True)
        return {"weights": self.weights} | {
            str(index): {"antecedents": vars(rules), "consequents": consequents, "coverage": coverage}
            for index, (rules, consequents, coverage) in enumerate(views)
        }

    @classmethod
    def restore(cls, state: State) -> "FuzzySystem":
        views = [state[str(index)] for index in range(len(state["weights"]))]
        return cls(
            [Antecedents(**view["antecedents"]) for view in views],
            [view["consequents"] for view in views],
            state["weights"],
            [view["coverage"] for view in views],
        )
