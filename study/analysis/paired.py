"""Statistics of scores that were measured on the same subjects or folds."""

import math
from collections.abc import Sequence

import numpy as np
import scipy  # its `stats` takes a second to load, and loads on first use
from numpy.typing import ArrayLike, NDArray

SIGNIFICANCE = 0.05
# Differences below this are rounding, and must neither break ties nor count as effects.
DIGITS = 12


def _possible(low: float, high: float) -> list[float]:
    """Cut to the differences that two scores can have. Two or three subjects would otherwise reach far beyond them."""
    return [max(float(low), -1.0), min(float(high), 1.0)]


def _t_quantile(size: int) -> float:
    return float(scipy.special.stdtrit(size - 1, 1 - SIGNIFICANCE / 2))


def mean_interval(differences: ArrayLike) -> list[float] | None:
    """Student's 95% interval of the mean difference of scores from 0 to 1; none for a single value."""
    values = np.asarray(differences, float)
    if len(values) < 2:
        return None
    half = _t_quantile(len(values)) * values.std(ddof=1) / math.sqrt(len(values))
    return _possible(values.mean() - half, values.mean() + half)


def _skewness(values: NDArray[np.float64]) -> float:
    """Corrected for the sample's size. Two values have none."""
    size, scores = len(values), (values - values.mean()) / values.std(ddof=1)
    return float(size / ((size - 1) * (size - 2)) * np.sum(scores**3)) if size > 2 else 0.0


def difference_interval(differences: ArrayLike) -> list[float] | None:
    """The 95% interval of a mean difference over subjects; none unless two of them differ.

    Most subjects gain little and a few gain much. Student's interval falls short on the side of those few, so it is
    stretched to Hall's, which allows for skewness.
    """
    values = np.round(np.asarray(differences, float), DIGITS)
    if (interval := mean_interval(values)) is None or np.ptp(values) == 0:
        return None
    mean, error = values.mean(), values.std(ddof=1) / math.sqrt(len(values))
    skew = _skewness(values) / (6 * math.sqrt(len(values)))
    if abs(skew) < 1e-9:
        return interval
    quantiles = np.array([1, -1]) * _t_quantile(len(values))
    low, high = mean - error * (np.cbrt(1 + 6 * skew * (quantiles - skew)) - 1) / (2 * skew)
    return _possible(min(low, interval[0]), max(high, interval[1]))


def signed_rank_p_value(differences: ArrayLike) -> float:
    """Wilcoxon's two-sided test. Pairs that are equal carry no evidence and are left out."""
    values = np.round(np.asarray(differences, float), DIGITS)
    values = values[values != 0]
    return float(scipy.stats.wilcoxon(values).pvalue) if len(values) > 1 else 1.0


def holm(p_values: Sequence[float]) -> list[float]:
    """Adjusted so that the chance of any false finding among them stays at the chosen level."""
    order = np.argsort(p_values)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(np.asarray(p_values)[order] * np.arange(len(order), 0, -1))
    return [float(value) for value in np.minimum(adjusted, 1)]


def fewest_for_significance(tests: int) -> int:
    """The subjects that the signed-rank test needs, even if all of them agree: its least p is 2 / 2**subjects."""
    return math.floor(math.log2(2 * tests / SIGNIFICANCE)) + 1


def repeated_measures_p_value(scores: NDArray[np.float64]) -> float | None:
    """Whether the rows (values of a parameter) differ, given that the columns (folds) do.

    Neighbouring values err alike, which the plain F test would take for an effect. Huynh and Feldt's
    correction lowers the degrees of freedom to match.
    """
    values, folds = scores.shape
    if values < 2 or folds < 2:
        return None
    within_folds = scores - scores.mean(axis=0)
    effects = within_folds.mean(axis=1)
    residuals = np.round(within_folds - effects[:, None], DIGITS)
    if not residuals.any():
        return 0.0 if np.round(effects, DIGITS).any() else 1.0
    error = np.sum(residuals**2)
    statistic = folds * np.sum(effects**2) * (folds - 1) / error
    dimensions = error**2 / np.sum((residuals @ residuals.T) ** 2)
    if folds > 2:  # two folds span one dimension, and the correction would be 0 / 0
        dimensions = min((folds * dimensions - 2) / max(folds - 1 - dimensions, 1e-9), values - 1)
    return float(scipy.special.fdtrc(dimensions, dimensions * (folds - 1), statistic))
