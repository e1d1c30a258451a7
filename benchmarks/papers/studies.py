"""Every method tuned by the product with one budget: on new subjects, and with the papers' random windows."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.papers.plan import Plan, Tables, figure, recommended, title
from study.analysis.markup import MISSING, Table, number, span
from study.analysis.paired import difference_interval

MODELS = {"reference": "reference", "best": "best trial", "ensemble": "ensemble"}
METRICS = {"auroc": "Pooled", "auroc_by_person": "By subject"}


def subject_gains(result: dict[str, Any]) -> pd.Series:
    """The recommended model's AUROC less the reference's, for each subject who has both classes."""
    tuned, reference = (
        pd.Series({subject: each["auroc"] for subject, each in entry["by_person"].items()}, dtype=float)
        for entry in (recommended(result), result["reference"])
    )
    return (tuned - reference).dropna()


def nested_row(name: str, results: Sequence[dict[str, Any]]) -> list[str]:
    """The mean of these studies. Their subjects are the same, so each subject's gains are averaged first."""
    scores = np.array(
        [[result[model]["test"][metric] for metric in METRICS for model in MODELS] for result in results], float
    ).mean(axis=0)
    gains = pd.concat(map(subject_gains, results), axis=1).mean(axis=1).to_numpy()
    gain = f"{number(float(gains.mean()), '+')} ({span(difference_interval(gains), '+')})" if len(gains) else MISSING
    return [name, *(figure(None if np.isnan(score) else score) for score in scores), gain]


def nested(plan: Plan) -> Tables:
    columns = [f"{kind}: {model}" for kind in METRICS.values() for model in MODELS.values()]
    for data in plan.hospitals:
        results = [plan.launch(method, plan.trials, data, nested=True) for method in plan.methods]
        rows = [*(nested_row(result["method"], [result]) for result in results), nested_row("Mean", results)]
        text = title(f"Test AUROC on {data.name}, with {plan.trials} trials in each outer fold", data)
        yield f"nested {data.name}", Table(text, ["Method", *columns, "Gain by subject (95%)"], rows)


def leaky(plan: Plan) -> Tables:
    rows = []
    for method in plan.methods:
        result = plan.launch(method, plan.trials, plan.data, split="random-windows")
        tuned = recommended(result)["test"]
        aurocs = figure(result["reference"]["test"]["auroc"]), figure(tuned["auroc"])
        rows.append([result["method"], *aurocs, figure(tuned["accuracy"], ".1%")])
    text = title(f"Random windows of {plan.data.name} (LEAKY), {plan.trials} trials", plan.data)
    yield "leaky", Table(text, ["Method", "AUROC: reference", "AUROC: recommended", "Accuracy: recommended"], rows)


def _range_row(name: str, tests: Sequence[dict[str, Any]]) -> list[str]:
    row = [name]
    for metric, pattern in (("auroc", ".3f"), ("accuracy", ".1%")):
        values = sorted(test[metric] for test in tests)
        row.append(" to ".join(dict.fromkeys(figure(end, pattern) for end in (values[0], values[-1]))))
    return row


def bonn(plan: Plan) -> Tables:
    assert plan.bonn
    rows = []
    for split, text in (("subject", "split by file"), ("random-windows", "random windows (LEAKY)")):
        tests = [plan.launch(method, 1, plan.bonn, split=split)["reference"]["test"] for method in plan.methods]
        rows.append(_range_row(f"Every method's reference, {text}", tests))
    published = plan.launch("context_fusion", 1, plan.bonn, preset="paper")
    rows.append(_range_row("context_fusion as published, random windows (LEAKY)", [published["best"]["test"]]))
    rows.append(_range_row("The same, split by file", [published["split_by_person"]["test"]]))
    yield "bonn", Table(title(f"Test figures on {plan.bonn.name}", plan.bonn), ["Model", "AUROC", "Accuracy"], rows)
