"""A Gaussian process over configurations, small enough to refit for every suggestion."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import ndtr

Array = NDArray[np.float64]
# The priors of a kernel, each as its median and the deviation of its logarithm. A parameter's range is 1, and so is the
# values' variance. The lengths are short, so that a search does not rule out a region from afar.
LENGTH_PRIOR, VARIANCE_PRIOR, NOISE_PRIOR = (0.6, 1.0), (1.0, 1.0), (0.005, 1.5)
LEAST_NOISE = 0.001


def _distances(first: Array, second: Array) -> Array:
    squares = (first**2).sum(axis=1)[:, None] + (second**2).sum(axis=1) - 2 * first @ second.T
    return np.sqrt(5 * np.maximum(squares, 0))


def _matern(distances: Array) -> Array:
    return (1 + distances + distances**2 / 3) * np.exp(-distances)


def left_out_errors(points: Array, values: Array, noise: Array, lengths: Array) -> Array:
    """Each value less its prediction from all the others."""
    inverse = np.linalg.inv(_matern(_distances(points / lengths, points / lengths)) + np.diag(noise))
    return inverse @ values / np.diag(inverse)


def expected_improvement(mean: Array, deviation: Array, best: float) -> Array:
    lead = (mean - best) / deviation
    return deviation * np.maximum(lead * ndtr(lead) + np.exp(-(lead**2) / 2) / np.sqrt(2 * np.pi), 1e-30)


def _priors(dimensions: int) -> Array:
    return np.array([*[LENGTH_PRIOR] * dimensions, VARIANCE_PRIOR, NOISE_PRIOR]).T


@dataclass(frozen=True)
class Kernel:
    """A Matérn 5/2 kernel with a length for each coordinate, and the noise that every value has."""

    lengths: Array
    variance: float
    noise: float

    @classmethod
    def fitted(cls, points: Array, values: Array, extra_noise: Array, start: "Kernel | None" = None) -> "Kernel":
        """The most probable kernel for standardised values, some of which have `extra_noise`."""
        logarithms = np.log([*start.lengths, start.variance, start.noise] if start else _priors(points.shape[1])[0])
        bounds = [(-4, 5)] * (len(logarithms) - 1) + [(np.log(LEAST_NOISE), 1)]
        arguments = (points, values, extra_noise)
        found = minimize(kernel_loss, logarithms, arguments, "L-BFGS-B", True, bounds=bounds, options={"maxiter": 15})
        *lengths, variance, noise = np.exp(found.x)
        return cls(np.array(lengths), variance, noise)


def kernel_loss(logarithms: Array, points: Array, values: Array, extra_noise: Array) -> tuple[float, Array]:
    """The negative log posterior of a kernel's lengths, variance and noise, up to a constant, and its gradient."""
    (medians, spreads), (variance, noise) = _priors(points.shape[1]), np.exp(logarithms[-2:])
    surprise = (logarithms - np.log(medians)) / spreads
    scaled = points / np.exp(logarithms[:-2])
    distances = _distances(scaled, scaled)
    signal = variance * _matern(distances)
    covariance = signal + np.diag(noise + extra_noise)
    inverse = np.linalg.inv(covariance)
    weights = inverse @ values
    misfit = np.outer(weights, weights) - inverse
    slopes = misfit * variance * 5 / 3 * (1 + distances) * np.exp(-distances)
    by_length = (scaled * (slopes @ scaled)).sum(axis=0) - slopes.sum(axis=0) @ scaled**2
    gradient = surprise / spreads + [*by_length, -(misfit * signal).sum() / 2, -noise * np.trace(misfit) / 2]
    return float(values @ weights + np.linalg.slogdet(covariance)[1] + surprise @ surprise) / 2, gradient


class GaussianProcess:
    """The posterior given noisy values at some points, factored once so that it can be asked many times."""

    def __init__(self, kernel: Kernel, points: Array, values: Array, extra_noise: Array) -> None:
        self.kernel, self._points = kernel, points / kernel.lengths
        covariance = kernel.variance * _matern(_distances(self._points, self._points))
        self._inverse = np.linalg.inv(covariance + np.diag(kernel.noise + extra_noise))
        self._weights = self._inverse @ values

    def predict(self, wanted: Array) -> tuple[Array, Array]:
        """The mean and the deviation at these points."""
        between = self.kernel.variance * _matern(_distances(wanted / self.kernel.lengths, self._points))
        variance = self.kernel.variance - (between @ self._inverse * between).sum(axis=1)
        return between @ self._weights, np.sqrt(np.maximum(variance, 1e-9))
