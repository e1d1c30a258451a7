"""A fitted model as a folder that is enough by itself, and loads without pickle."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pipelines.datasets.options import Task
from pipelines.errors import InputError, unknown_name
from pipelines.evaluation.decision import OperatingPoint
from pipelines.evaluation.familiarity import TrainingData
from pipelines.evaluation.protocol import EVERYONE
from pipelines.learning.method import Method, Montage
from pipelines.learning.persistence import dump_state, load_state
from pipelines.spaces.classes import module_name
from pipelines.spaces.parameter import Params
from pipelines.spaces.space import Space

MODEL_FORMAT = 2  # adds ensembles, and an operating point for each subject
PLAIN_MODEL_FORMAT = 1  # still written for a model that needs neither
NOTICE = "This is a research tool, not a medical device. Do not use it to make decisions about anyone's care."


@dataclass(frozen=True)
class Fit:
    """The fitted state for one subject, or for EVERYONE."""

    subject: str
    montage: Montage
    files: dict[str, bytes]
    views: list[dict[str, Any]]
    explanations: list[dict[str, Any]]
    caps: dict[str, str] = field(default_factory=dict)  # as in `FitContext`; not saved
    training: TrainingData | None = None  # release 0.1.0 did not record it

    @classmethod
    def of(cls, subject: str, method: Method[Any], caps: dict[str, str] | None = None) -> "Fit":
        views = [view.description() for view in method.views()]
        explanations = [asdict(table) for table in method.explain()]
        return cls(subject, method.montage, dump_state(method.state()), views, explanations, caps or {})

    def restore(self, space: Space, params: Params) -> Method[Any]:
        method = space.build(params, self.montage)
        method.restore(load_state(self.files, ["pipelines.methods", module_name(space.target, space.source)]))
        return method


def _readable(explanations: list[dict[str, Any]]) -> str:
    def line(cells: list[Any]) -> str:
        return "\t".join(f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in cells)

    return "\n".join(
        "\n".join([table["title"], line(table["columns"]), *map(line, table["rows"]), ""]) for table in explanations
    )


@dataclass(frozen=True)
class Model:
    """A configuration with its fitted models and its operating point: what `model/` holds."""

    space: Space
    params: Params
    task: Task
    clip_seconds: int | None
    operating_point: OperatingPoint
    simulated: bool
    fits: list[Fit]

    def fit_for(self, subject: str) -> Fit:
        by_subject = {fitted.subject: fitted for fitted in self.fits}
        if EVERYONE not in by_subject and subject not in by_subject:
            raise InputError(
                "Each subject has a model of their own. Choose one with --subject. "
                f"{unknown_name('subject', subject, by_subject)}"
            )
        return by_subject.get(EVERYONE) or by_subject[subject]

    @property
    def members(self) -> list["Model"]:
        """Itself, so that it can stand wherever an ensemble does."""
        return [self]

    def combine(self, probabilities: Sequence[ArrayLike]) -> NDArray[np.float32]:
        return np.asarray(probabilities[0])

    def with_members(self, members: Sequence["Model"]) -> "Model":
        return members[0]

    def files(self) -> dict[str, bytes | str]:
        """Its folder."""
        description = {
            "format": MODEL_FORMAT if self.operating_point.by_subject else PLAIN_MODEL_FORMAT,
            "notice": NOTICE,
            "space": self.space.model_dump(mode="json"),
            "params": self.params,
            "task": self.task,
            "clip_seconds": self.clip_seconds,
            "decision": self.operating_point.to_json(),
            "simulated": self.simulated,
            "members": [
                {"person": fitted.subject, **asdict(fitted.montage), "views": fitted.views}
                | {"files": sorted(fitted.files), "explanations": fitted.explanations}
                | ({"training": asdict(fitted.training)} if fitted.training else {})
                for fitted in self.fits
            ],
        }
        files: dict[str, bytes | str] = {
            "model.json": json.dumps(description, indent=2, default=lambda number: number.item()) + "\n"
        }
        for index, fitted in enumerate(self.fits):
            files |= {f"{index}/{name}": content for name, content in fitted.files.items()}
            if fitted.explanations:
                files[f"{index}/explanation.txt"] = _readable(fitted.explanations)
        return files

    @classmethod
    def from_json(cls, saved: dict[str, Any], folder: Path) -> "Model":
        fits = [
            Fit(
                fitted["person"],
                Montage(tuple(fitted["channels"]), fitted["sampling_rate"]),
                {name: (folder / str(index) / Path(name).name).read_bytes() for name in fitted["files"]},
                fitted["views"],
                fitted["explanations"],
                training=TrainingData(**fitted["training"]) if "training" in fitted else None,
            )
            for index, fitted in enumerate(saved["members"])
        ]
        space, operating_point = Space(**saved["space"]), OperatingPoint.from_json(saved["decision"])
        return cls(
            space, saved["params"], saved["task"], saved["clip_seconds"], operating_point, saved["simulated"], fits
        )
