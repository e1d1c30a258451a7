"""The baseline of prediction that reads no EEG. Where it scores well, the split lets the time give the label away."""

import numpy as np
import pandas as pd

NEIGHBOURS = 5


def with_clock_baseline(training: pd.DataFrame, scored: pd.DataFrame) -> pd.DataFrame:
    """`scored`, and if both are clips at known times, `clock`: the mean label of the training clips nearest in time."""
    if "time" not in scored or not len(scored) or training["time"].isna().any() or scored["time"].isna().any():
        return scored
    times, labels = training.sort_values("time")[["time", "label"]].to_numpy(float).T
    wanted, count = scored["time"].to_numpy(), min(NEIGHBOURS, len(times))
    # The nearest are always consecutive. A run of them gives way to the next once the far end of that is nearer.
    firsts = np.searchsorted((times[: len(times) - count] + times[count:]) / 2, wanted)
    return scored.assign(clock=labels[firsts[:, None] + np.arange(count)].mean(axis=1))
