"""Every method tuned by the product with one budget."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pipelines.datasets.simulated.writing import is_simulated
from study import api
from study.analysis.markup import Table

METHODS = (
    *("multiview_cnn", "multiview_conva", "multiview_ssda", "context_fusion", "multiview_tsk", "robust_sae"),
    "band_boost",
)


@dataclass(frozen=True)
class Plan:
    data: Path
    trials: int
    seeds: int
    methods: Sequence[str]
    workspace: Path

    def title(self, text: str) -> str:
        return f"{self.data.name}{' (SIMULATED)' * is_simulated(self.data)}: {text}"

    def launch(self, method: str, **search: Any) -> dict[str, Any]:
        data = api.Data(data=self.data)
        return api.launch(method, self.trials, data=data, search=api.Search(**search), workspace=self.workspace)


def _figure(value: float | None, pattern: str = ".3f") -> str:
    return "none" if value is None else format(value, pattern)


def _test_auroc(entry: dict[str, Any]) -> str:
    interval = entry.get("test_intervals", {}).get("auroc")
    return _figure(entry["test"]["auroc"]) + (" ({:.2f} to {:.2f})".format(*interval) if interval else "")


def _row(result: dict[str, Any]) -> list[str]:
    reference, best = result["reference"], result["best"]
    return [
        f"{result['method']}",
        *(_figure(entry["validation"]["auroc"]) for entry in (reference, best)),
        _figure(reference["test"]["auroc"]),
        _test_auroc(best),
        _figure(best["test"]["auroc_by_person"]),
        _figure(best["test"]["accuracy"], ".1%"),
        str(result["trials"]["fits"]),
    ]


def _table(title: str, results: Sequence[dict[str, Any]]) -> Table:
    columns = ["Method", "Validation, reference", "Validation, tuned", "Test, reference", "Test, tuned (95%)"]
    return Table(title, [*columns, "By subject", "Test accuracy, tuned", "Fits"], [_row(result) for result in results])


def tuned(plan: Plan) -> Iterator[Table]:
    for split, text in (("subject", "split by subject"), ("random-windows", "random windows (LEAKY)")):
        results = [plan.launch(method, split=split) for method in plan.methods]
        yield _table(plan.title(f"AUROC after {plan.trials} trials, {text}"), results)


def nested(plan: Plan) -> Iterator[Table]:
    results = [plan.launch("invariant_cnn", nested=True)]
    yield _table(
        plan.title(f"AUROC with {plan.trials} trials an outer fold; invariant_cnn was designed on CHB-MIT"),
        results,
    )
