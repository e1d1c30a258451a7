"""Calibrating probabilities on out-of-fold predictions, and averaging those of several models."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.special import expit, logit

CERTAIN = 1e-6  # probabilities nearer than this to 0 or 1 are taken as equal, since float32 rounds them to it
# In deviations of its log-odds. A model that seems no better than chance counts this little, and is never inverted.
LEAST_SLOPE = 0.01
PENALTY = 1e-3  # on the squared slope, which would be endless where a model makes no mistake


def _log_odds(probabilities: ArrayLike) -> NDArray[np.float64]:
    return logit(np.clip(np.asarray(probabilities, np.float64), CERTAIN, 1 - CERTAIN))


@dataclass(frozen=True)
class Calibration:
    """A line from a model's log-odds to another scale."""

    slope: float
    intercept: float

    @classmethod
    def fitted(cls, out_of_fold: pd.DataFrame, balanced: bool = True) -> "Calibration":
        """Platt scaling: to the log-odds that the predictions bear out, or would with equally common classes."""
        from sklearn.linear_model import LogisticRegression

        odds, labels = _log_odds(out_of_fold["probability"]), out_of_fold["label"].to_numpy()
        weights = out_of_fold["weight"].to_numpy()
        totals = np.bincount(labels, weights)
        weights = weights / (totals[labels] if balanced else totals.min()) / 2
        centre, spread = odds.mean(), max(odds.std(), CERTAIN)
        line = LogisticRegression(C=1 / PENALTY, solver="newton-cholesky", tol=1e-8)
        line.fit((odds[:, None] - centre) / spread, labels, weights)
        slope = max(line.coef_.item(), LEAST_SLOPE) / spread
        return cls(float(slope), float(line.intercept_.item() - slope * centre))

    def log_odds(self, probabilities: ArrayLike) -> NDArray[np.float64]:
        return self.slope * _log_odds(probabilities) + self.intercept

    def __call__(self, probabilities: ArrayLike) -> NDArray[np.float32]:
        return expit(self.log_odds(probabilities)).astype(np.float32)


def weigh_members(
    out_of_fold: Sequence[pd.DataFrame], weights: ArrayLike
) -> tuple[list[Calibration], NDArray[np.float64]]:
    """The lines that `blend` needs for a weighted mean of calibrated log-odds, and each member's share of that mean.

    The mean is put back on the members' own level and spread, which changes no ranking. A calibrated level would move
    with the subjects who happen to be held out, and so lower the pooled figures of a nested study.
    """
    odds = np.array([_log_odds(table["probability"]) for table in out_of_fold])
    centres, spreads = odds.mean(axis=1), np.maximum(odds.std(axis=1), CERTAIN)
    shares = np.multiply(weights, [Calibration.fitted(table).slope for table in out_of_fold]) * spreads
    shares /= shares.sum()
    stretches = shares @ spreads / spreads
    slopes, intercepts = len(odds) * shares * [stretches, centres * (1 - stretches)]
    return list(map(Calibration, slopes.tolist(), intercepts.tolist())), shares


def mean_log_odds(probabilities: Sequence[NDArray[np.float32]]) -> NDArray[np.float32]:
    """As a probability. It averages one member's fits, which share a scale."""
    return blend([Calibration(1, 0)] * len(probabilities) if len(probabilities) > 1 else (), probabilities)


def blend(calibrations: Sequence[Calibration], probabilities: Sequence[ArrayLike]) -> NDArray[np.float32]:
    """The probability of the mean of the members' calibrated log-odds. A single trial has no calibration."""
    if not calibrations:
        return np.asarray(probabilities[0])
    odds = [calibration.log_odds(each) for calibration, each in zip(calibrations, probabilities, strict=True)]
    return expit(np.mean(odds, axis=0)).astype(np.float32)
