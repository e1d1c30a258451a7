"""Prediction judged by seizures: how many were warned of, at what cost, and whether chance would do as well."""

import numpy as np
import pandas as pd

from pipelines.evaluation.metrics import Metrics, ratio


def _chance_of_at_least(warned: int, chances: list[float]) -> float:
    distribution = np.ones(1)
    for chance in chances:
        distribution = np.convolve(distribution, [1 - chance, chance])
    return float(min(distribution[warned:].sum(), 1))


def warning_metrics(table: pd.DataFrame) -> Metrics:
    """A seizure is warned of when any of its pre-ictal clips is `called`.

    The chance predictor calls each clip independently, as often as that person's model calls inter-ictal ones. Its
    warnings are spread out, which catches more seizures than clustered ones would, so the test errs on the safe side.
    """
    warned, chances = 0, []
    for _, clips in table.groupby("subject"):
        interictal = clips.loc[clips["label"] == 0, "called"]
        # Laplace's estimate: a few clips without a false warning do not show that the rate is zero.
        share = (interictal.sum() + 1) / (len(interictal) + 2)
        for _, before_seizure in clips[clips["label"] == 1].groupby("seizure"):
            warned += int(before_seizure["called"].any())
            chances.append(1 - (1 - share) ** len(before_seizure))
    return {
        "seizures": len(chances),
        "seizures_warned": warned,
        "time_in_warning": ratio(table["weight"] @ table["called"], table["weight"].sum()),
        "chance_p_value": _chance_of_at_least(warned, chances) if chances else None,
    }
