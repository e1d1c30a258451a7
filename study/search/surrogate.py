"""A Gaussian process over configurations, small enough to refit for every suggestion."""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import ndtr

Array = NDArray[np.float64]
# The prior on a kernel length, where a parameter's range is 1: its median, and the deviation of its logarithm.
USUAL_LENGTH, LENGTH_SPREAD = 1.2, 0.7


def _distances(first: Array, second: Array) -> Array:
    squares = (first**2).sum(axis=1)[:, None] + (second**2).sum(axis=1) - 2 * first @ second.T
    return np.sqrt(5 * np.maximum(squares, 0))


def _matern(distances: Array) -> Array:
    return (1 + distances + distances**2 / 3) * np.exp(-distances)


def posterior(points: Array, values: Array, noise: Array, lengths: Array, wanted: Array) -> tuple[Array, Array]:
    """The mean and deviation at `wanted`, under a Matérn 5/2 kernel of variance 1. `noise` is each value's variance."""
    points, wanted = points / lengths, wanted / lengths
    between = _matern(_distances(points, wanted))
    weights = np.linalg.solve(_matern(_distances(points, points)) + np.diag(noise), between)
    return values @ weights, np.sqrt(np.maximum(1 - (weights * between).sum(axis=0), 1e-9))


def left_out_errors(points: Array, values: Array, noise: Array, lengths: Array) -> Array:
    """Each value less its prediction from all the others."""
    inverse = np.linalg.inv(_matern(_distances(points / lengths, points / lengths)) + np.diag(noise))
    return inverse @ values / np.diag(inverse)


def length_loss(log_lengths: Array, points: Array, values: Array, noise: Array) -> tuple[float, Array]:
    """The negative log posterior of the kernel's lengths, up to a constant, and its gradient."""
    scaled, surprise = points / np.exp(log_lengths), (log_lengths - np.log(USUAL_LENGTH)) / LENGTH_SPREAD
    distances = _distances(scaled, scaled)
    covariance = _matern(distances) + np.diag(noise)
    inverse = np.linalg.inv(covariance)
    weights = inverse @ values
    slopes = (np.outer(weights, weights) - inverse) * 5 / 3 * (1 + distances) * np.exp(-distances)
    gradient = surprise / LENGTH_SPREAD - slopes.sum(axis=0) @ scaled**2 + (scaled * (slopes @ scaled)).sum(axis=0)
    return float(values @ weights + np.linalg.slogdet(covariance)[1] + surprise @ surprise) / 2, gradient


def fitted_lengths(points: Array, values: Array, noise: Array) -> Array:
    """The most probable length scales of the kernel."""
    start = np.full(points.shape[1], np.log(USUAL_LENGTH))
    found = minimize(length_loss, start, (points, values, noise), "L-BFGS-B", jac=True, options={"maxiter": 15})
    return np.exp(found.x)


def expected_improvement(mean: Array, deviation: Array, best: float) -> Array:
    lead = (mean - best) / deviation
    return deviation * np.maximum(lead * ndtr(lead) + np.exp(-(lead**2) / 2) / np.sqrt(2 * np.pi), 1e-30)
