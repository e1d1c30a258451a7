import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.metrics import brier_score_loss

from pipelines.metrics.reliability import reliability
from pipelines.models.calibration import Calibration


def overconfident(seed, size=200_000):
    """As a model that was trained on balanced batches is, with a sample of the background."""
    random = np.random.default_rng(seed)
    truth = random.normal(-7, 2, size)
    table = pd.DataFrame({"label": (random.random(size) < expit(truth)) * 1, "probability": expit(1.5 * truth + 8)})
    kept = (table["label"] == 1) | (random.random(size) < 0.2)
    return table.assign(weight=np.where(table["label"], 1.0, 5.0))[kept]


def test_the_brier_score_equals_scikit_learns_and_the_bins_add_up():
    table = overconfident(0)
    found = reliability(table, "probability")
    assert found["brier"] == pytest.approx(
        brier_score_loss(table["label"], table["probability"], sample_weight=table["weight"])
    )
    assert pd.DataFrame(found["bins"]).eval("examples * observed").sum() == pytest.approx(table["label"].sum())


def test_calibration_recovers_the_true_line_of_a_rare_class():
    line = Calibration.fitted(overconfident(0), balanced=False)
    assert (line.slope, line.intercept) == pytest.approx((1 / 1.5, -8 / 1.5), rel=0.05)
