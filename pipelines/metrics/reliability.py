"""Whether probabilities mean what they say."""

from typing import Any

import numpy as np
import pandas as pd

# Narrow at the low end, where nearly all calibrated probabilities of a long recording lie.
EDGES = np.array([0.001, 0.003, 0.01, 0.03, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9])


def reliability(table: pd.DataFrame, column: str) -> dict[str, Any]:
    """The Brier score; and for each bin, its examples, their mean probability and the share that is positive."""
    said, labels, weights = (table[name].to_numpy(float) for name in (column, "label", "weight"))
    bins = np.digitize(said, EDGES)
    sizes, predicted, observed = (np.bincount(bins, weights * each) for each in (1, said, labels))
    return {
        "brier": float(np.average((said - labels) ** 2, weights=weights)),
        "bins": [
            {"examples": round(size), "predicted": float(own / size), "observed": float(true / size)}
            for size, own, true in zip(sizes, predicted, observed, strict=True)
            if size
        ],
    }
