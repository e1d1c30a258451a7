"""Prediction judged by seizures: how many were warned of, at what cost, and whether chance or a clock does as well."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pipelines.metrics.curve import Metrics, ratio

MOST_SURROGATES = 500  # of one subject
DRAWS = 9999
Masks = NDArray[np.bool_]  # (surrogates, clips)
NEIGHBOURS = 5


def warning_metrics(table: pd.DataFrame) -> Metrics:
    """A seizure is warned of when any of its pre-ictal clips is `called`."""
    warned = table[table["label"] == 1].groupby(["subject", "seizure"])["called"].any()
    return {
        "seizures": len(warned),
        "seizures_warned": int(warned.sum()),
        "time_in_warning": ratio(table["weight"] @ table["called"], table["weight"].sum()),
        "chance_p_value": None,
    }


def _distance_to(marks: NDArray[np.float64], times: NDArray[np.float64]) -> NDArray[np.float64]:
    after = np.clip(np.searchsorted(marks, times), 0, len(marks) - 1)
    return np.minimum(abs(marks[after] - times), abs(marks[np.maximum(after - 1, 0)] - times))


def _shifted_labels(clips: pd.DataFrame) -> tuple[Masks, Masks]:
    """The pre-ictal and the inter-ictal clips, had the seizures come later. What leaves the end comes in at the start.

    Inter-ictal clips keep as far from pre-ictal ones as the real ones do, since a drift tells distant clips apart best.
    """
    times, step = (clips["time"] - clips["time"].min()).to_numpy(), clips["duration"].min()
    preictal = np.sort(times[clips["label"] == 1])
    margin = max(_distance_to(preictal, times[clips["label"] == 0]).min(), step)
    period = step * np.ceil((times.max() + margin) / step)
    shifts = np.unique(np.round((times[:, None] - preictal) / step) * step % period)
    shifts = shifts[:: -(-len(shifts) // MOST_SURROGATES)]
    around = np.concatenate([preictal - period, preictal, preictal + period])
    distances = _distance_to(around, (times - shifts[:, None]) % period)
    return distances <= step / 2, distances > max(margin - step / 2, step / 2)


def _permuted_labels(clips: pd.DataFrame, random: np.random.Generator) -> tuple[Masks, Masks]:
    """Where times are unknown, whole hours swap their labels."""
    hours = clips.groupby(["label", "hour"])
    labels = np.tile(hours["label"].first().to_numpy(bool), (MOST_SURROGATES, 1))
    preictal = random.permuted(labels, axis=1)[:, hours.ngroup().to_numpy()]
    return preictal, ~preictal


def _aurocs(clips: pd.DataFrame, preictal: Masks, interictal: Masks) -> NDArray[np.float64]:
    """Of each labelling that has both classes."""
    scores, weights = clips["probability"].to_numpy(), clips["weight"].to_numpy()
    order = np.argsort(scores)
    levels = np.unique(scores[order], return_index=True)[1]
    kept = preictal.any(axis=1) & interictal.any(axis=1)
    positive, negative = (
        np.add.reduceat((each[kept] * weights)[:, order], levels, 1) for each in (preictal, interictal)
    )
    return (positive * (negative.cumsum(axis=1) - negative / 2)).sum(axis=1) / positive.sum(1) / negative.sum(1)


def chance_p_value(tables: Sequence[pd.DataFrame]) -> float | None:
    """How often seizures at other times would give as high a mean AUROC. Each table is one model's test clips.

    The predictions stay as they are, so a model that follows a drift does as well on the shifted seizures. A drift
    is as likely to fall as to rise, so each shifted AUROC is also counted as far below a half as it is above.
    """
    random, lead, chance_leads = np.random.default_rng(0), 0.0, []
    for table in tables:
        for _, clips in table.groupby("subject"):
            if "time" not in clips or clips["label"].nunique() < 2:
                continue
            labels = clips["label"].to_numpy(bool)[None]
            lead += _aurocs(clips, labels, ~labels)[0] - 0.5
            surrogates = _shifted_labels(clips) if clips["time"].notna().all() else _permuted_labels(clips, random)
            chance_leads.append(random.choice(_aurocs(clips, *surrogates) - 0.5, DRAWS) * random.choice([-1, 1], DRAWS))
    if not chance_leads:
        return None
    return float(1 + np.sum(np.sum(chance_leads, axis=0) >= lead - 1e-9)) / (1 + DRAWS)


def with_clock_baseline(training: pd.DataFrame, scored: pd.DataFrame) -> pd.DataFrame:
    """`scored`, and if both are clips at known times, `clock`: the mean label of the training clips nearest in time.

    It reads no EEG. Where it scores well, the split lets the time give the label away.
    """
    if "time" not in scored or not len(scored) or training["time"].isna().any() or scored["time"].isna().any():
        return scored
    times, labels = training.sort_values("time")[["time", "label"]].to_numpy(float).T
    wanted, count = scored["time"].to_numpy(), min(NEIGHBOURS, len(times))
    # The nearest are always consecutive. A run of them gives way to the next once the far end of that is nearer.
    firsts = np.searchsorted((times[: len(times) - count] + times[count:]) / 2, wanted)
    return scored.assign(clock=labels[firsts[:, None] + np.arange(count)].mean(axis=1))
