"""A fitted fuzzy system in words."""

from collections.abc import Sequence

import numpy as np

from pipelines.learning.method import Explanation
from pipelines.methods.multiview_tsk.fuzzy import FuzzySystem, Matrix

LEVELS = ("very low", "low", "medium", "high", "very high")
SHOWN_TERMS = 3


def _condition(centres: Matrix, rule: int) -> str:
    """The features on which this rule's centre lies farthest from the other rules'."""
    if len(centres) == 1:
        return "always"
    telling = np.argsort(-np.abs(centres[rule] - centres.mean(axis=0)), kind="stable")[:SHOWN_TERMS]
    levels = np.minimum(centres[rule] * len(LEVELS), len(LEVELS) - 1).astype(int)
    return " and ".join(f"x{feature + 1} is {LEVELS[levels[feature]]}" for feature in telling)


def _conclusion(coefficients: Matrix) -> str:
    slopes = coefficients[:-1]
    largest = np.argsort(-np.abs(slopes), kind="stable")[:SHOWN_TERMS]
    terms = "".join(f" {'-' if slopes[index] < 0 else '+'} {abs(slopes[index]):.2f} x{index + 1}" for index in largest)
    rest = f" + {len(slopes) - len(largest)} smaller terms" if len(slopes) > len(largest) else ""
    return f"{coefficients[-1]:.2f}{terms}{rest}"


def explain_system(system: FuzzySystem, view_names: Sequence[str]) -> list[Explanation]:
    names = [name.replace("_", "-") for name in view_names]
    weights = [(name, round(float(weight), 3)) for name, weight in zip(names, system.weights, strict=True)]
    rules: list[tuple[str | float, ...]] = []
    for view, name in enumerate(names):
        centres, coverage = system.antecedents[view].centres, system.coverage[view]
        margins = (system.consequents[view] @ [-1, 1]).reshape(len(centres), -1)
        for rule, fired in enumerate(coverage):
            shares = fired.sum() / coverage.sum(), fired[1] / max(fired.sum(), 1e-12)
            words = _condition(centres, rule), _conclusion(margins[rule])
            rules.append((name, rule + 1, *words, *(round(float(share), 3) for share in shares)))
    columns = (
        "View",
        "Rule",
        "If",
        "Then the score is",
        "Share of training windows",
        "Share of those that are positive",
    )
    return [
        Explanation("View weights", ("View", "Weight"), weights),
        Explanation("Fuzzy rules over each view's features x, scaled to 0..1; above 0 is positive", columns, rules),
    ]
