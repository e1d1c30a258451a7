"""Stays in hospital without their signal, and models that see only the time or a drift."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier

from pipelines.metrics.forewarning import with_clock_baseline
from pipelines.protocol.rules import sides
from tests.signals import dataset, recording

DRIFT_SECONDS = 7200
STEP_SECONDS = 300


def stays(seed, subjects=4, hours=96, clusters=6):
    """Unbroken files of an hour. Seizures come in clusters of one to three, as real ones do."""
    random, recordings = np.random.default_rng(seed), []
    for subject in range(subjects):
        firsts = random.choice(hours - 3, clusters, replace=False)
        with_seizure = {first + later for first in firsts for later in range(random.integers(1, 4))}
        recordings += [
            recording(
                f"p{subject}_{hour}",
                f"p{subject}",
                3600,
                [(1800, 1860)] * (hour in with_seizure),
                start=3600.0 * hour,
                with_signal=False,
            )
            for hour in range(hours)
        ]
    return dataset(recordings)


def drift(times, random, features=8):
    """Rhythms that wander with a time constant of two hours, whatever the label."""
    order = np.argsort(times)
    steps = np.empty(len(times), int)  # a long pause is shortened to two days, which leaves nothing of the drift
    steps[order] = np.cumsum(np.minimum(np.diff(times[order] // STEP_SECONDS, prepend=0), 576))
    kept = np.exp(-STEP_SECONDS / DRIFT_SECONDS)
    wander = lfilter([np.sqrt(1 - kept**2)], [1, -kept], random.normal(size=(steps.max() + 200, features)), axis=0)
    return wander[steps + 199] + 0.2 * random.normal(size=(len(times), features))


def _predicted(training, scored, values, model):
    if model == "clock":
        scored = with_clock_baseline(training, scored)
        return scored.assign(probability=scored["clock"])
    fitted = LogisticRegression(class_weight="balanced") if model == "linear" else KNeighborsClassifier(5)
    fitted.fit(values[training.index], training["label"])
    return scored.assign(probability=fitted.predict_proba(values[scored.index])[:, 1])


def predictions(protocol, data, model, seed, planted=0.0, validation=False):
    """The test predictions, or the out-of-fold ones, of a model a subject."""
    random, tables = np.random.default_rng(seed), []
    starts = {each.name: each.start for each in data.recordings}
    for cohort in protocol.populations:
        examples = cohort.examples if protocol.rules.task == "prediction" else cohort.examples[::20]
        examples = examples.assign(time=examples["recording"].map(starts) + examples["onset"]).reset_index(drop=True)
        values = drift(examples["time"].to_numpy(), random)
        values[:, 0] += planted * examples["label"]
        for split in protocol.outer_splits:
            pairs = [[examples[examples["group"].isin(groups)] for groups in (split.development, split.test)]]
            if validation:
                pairs = [sides(examples, split, fold) for fold in range(len(split.folds))]
            tables += [
                _predicted(training, scored, values, model)
                for training, scored in pairs
                if len(scored) and training["label"].nunique() == 2
            ]
    return pd.concat(tables, ignore_index=True)
