"""SzCORE's table against its own `timescoring`."""

import numpy as np
import pandas as pd
import pytest
from timescoring.annotations import Annotation
from timescoring.scoring import EventScoring, SampleScoring

from pipelines.metrics.events import EventRule
from pipelines.metrics.operating_point import OperatingPoint
from pipelines.metrics.scores import szcore_scores
from tests.evaluation.test_events import run


@pytest.mark.parametrize("rule", [EventRule(5, 0.5, 5), EventRule(5, 0.5, 5, lag_seconds=3)])
def test_means_and_deviations_over_subjects_equal_the_references(rule):
    random = np.random.default_rng(0)

    def stretches(count):
        return [(start, start + random.integers(3, 400)) for start in random.integers(0, 3000, count)]

    # One subject has no seizure, and one no detection.
    counts = [("a", 3, 6), ("a", 1, 2), ("b", 0, 3), ("c", 2, 0), ("d", 4, 4)]
    files = [run(name, number, 3600, *map(stretches, own)) for number, (name, *own) in enumerate(counts)]
    table = szcore_scores([(pd.concat(files), OperatingPoint(0.5, rule))])
    for kind, scoring in (("sample_results", SampleScoring), ("event_results", EventScoring)):
        rows = []
        for file in files:
            masks = file["label"].to_numpy() == 1, rule.heights(file["probability"].to_numpy()) >= rule.threshold
            scores = scoring(*(Annotation(mask, 1) for mask in masks))
            rows.append((file["subject"][0], scores.refTrue, scores.tp, scores.fp, 1 / 24))
        sums = pd.DataFrame(rows, columns=["subject", "ref", "tp", "fp", "days"]).groupby("subject").sum()
        formulas = {
            "sensitivity": "tp / ref",
            "precision": "tp / (tp + fp)",
            "f1": "2 * tp / (ref + tp + fp)",
            "fpRate": "fp / days",
        }
        for name, formula in formulas.items():
            values = sums.eval(formula)
            assert [table[kind][name], table[kind][f"{name}_std"]] == pytest.approx([values.mean(), values.std(ddof=0)])
            assert table["by_subject"]["d"][kind][name] == pytest.approx(values["d"])
    assert not table["scaled_up"]
