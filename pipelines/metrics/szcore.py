"""SzCORE's table of scores, under the names that szcore-evaluation gives them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pipelines.metrics.curve import Metrics, mean_of_defined, ratio
from pipelines.metrics.events import DAY, EventScorer, Ruled, why_no_rate

KINDS = ("sample_results", "event_results")
NAMES = ("sensitivity", "precision", "f1", "fpRate")


def _scores(true: float, found: float, false: float, seconds: float) -> Metrics:
    values = ratio(found, true), ratio(found, found + false), ratio(2 * found, true + found + false)
    return dict(zip(NAMES, (*values, float(false * DAY / seconds)), strict=True))


def _of_subject(parts: Ruled) -> dict[str, Metrics]:
    scorer = EventScorer.of(parts)
    flagged = scorer.flagged([rule for _, rule in parts])
    events, called, weights = scorer.counts(flagged), np.isin(scorer.places, flagged), scorer.weights
    is_seizure = ~scorer.is_background
    samples = (weights[own].sum() for own in (is_seizure, called & is_seizure, called & ~is_seizure))
    counts = (*samples, weights.sum()), (each.sum() for each in events[:4])
    return {kind: _scores(*own) for kind, own in zip(KINDS, counts, strict=True)}


def _summary(subjects: list[Metrics]) -> Metrics:
    summary: Metrics = {}
    for name in NAMES:
        defined = [value for own in subjects if (value := own[name]) is not None]
        summary |= {name: mean_of_defined(defined), f"{name}_std": float(np.std(defined)) if defined else None}
    return summary


def szcore_table(by_subject: Mapping[str, Ruled]) -> dict[str, Any]:
    """The mean and deviation over subjects, and each one's scores. `scaled_up` says that the rates rest on little."""
    subjects = {subject: _of_subject(parts) for subject, parts in by_subject.items()}
    tables = [table for parts in by_subject.values() for table, _ in parts]
    summaries = {kind: _summary([own[kind] for own in subjects.values()]) for kind in KINDS}
    return summaries | {"scaled_up": why_no_rate(*tables) is not None, "by_subject": subjects}
