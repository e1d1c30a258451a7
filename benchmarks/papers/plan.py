"""What is measured, and how a figure is written."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pipelines.datasets.simulated.writing import is_simulated
from study import api
from study.analysis.markup import MISSING, Table

# Each table comes with the name of its place in the page.
Tables = Iterator[tuple[str, Table]]


@dataclass(frozen=True)
class Plan:
    hospitals: Sequence[Path]
    healthy: Path | None
    raw: Sequence[Path]
    bonn: Path | None
    methods: Sequence[str]
    trials: int
    external_trials: int
    seeds: int
    channels: str
    workspace: Path
    picture: Path

    @property
    def data(self) -> Path:
        """For the parts that take one hospital."""
        return self.hospitals[0]

    def launch(self, method: str, trials: int, data: Path | api.Data, **search: Any) -> dict[str, Any]:
        return api.launch(method, trials, data=data, search=api.Search(**search), workspace=self.workspace)


def title(text: str, *datasets: Path) -> str:
    return f"{text} (SIMULATED)" if any(map(is_simulated, datasets)) else text


def figure(value: float | None, pattern: str = ".3f") -> str:
    return MISSING if value is None else format(value, pattern)


def with_interval(value: float | None, interval: Sequence[float] | None) -> str:
    return figure(value) + (" ({:.2f} to {:.2f})".format(*interval) if interval else "")


def recommended(result: dict[str, Any]) -> dict[str, Any]:
    return dict(result[result["recommended"]["model"]])
