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
from pipelines.evaluation.decision import Decision
from pipelines.evaluation.familiarity import TrainingData
from pipelines.evaluation.protocol import EVERYONE
from pipelines.learning.method import Method, Montage
from pipelines.learning.persistence import dump_state, load_state
from pipelines.spaces.classes import module_name
from pipelines.spaces.parameter import Params
from pipelines.spaces.space import Space

MODEL_FORMAT = 2  # adds ensembles, and a decision for each person
PLAIN_MODEL_FORMAT = 1  # still written for a model that needs neither
NOTICE = "This is a research tool, not a medical device. Do not use it to make decisions about anyone's care."


@dataclass(frozen=True)
class FittedModel:
    """The fitted state for one person, or for EVERYONE."""

    person: str
    montage: Montage
    files: dict[str, bytes]
    views: list[dict[str, Any]]
    explanations: list[dict[str, Any]]
    caps: dict[str, str] = field(default_factory=dict)  # as in `FitContext`; not saved
    training: TrainingData | None = None  # release 0.1.0 did not record it

    @classmethod
    def of(cls, person: str, method: Method[Any], caps: dict[str, str] | None = None) -> "FittedModel":
        views = [view.description() for view in method.views()]
        explanations = [asdict(table) for table in method.explain()]
        return cls(person, method.montage, dump_state(method.state()), views, explanations, caps or {})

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
    """A configuration with its fitted models and its decision: what `model/` holds."""

    space: Space
    params: Params
    task: Task
    clip_seconds: int | None
    decision: Decision
    simulated: bool
    fitted_models: list[FittedModel]

    def fitted_for(self, person: str) -> FittedModel:
        by_person = {fitted.person: fitted for fitted in self.fitted_models}
        if EVERYONE not in by_person and person not in by_person:
            raise InputError(
                "Each subject has a model of their own. Choose one with --subject. "
                f"{unknown_name('subject', person, by_person)}"
            )
        return by_person.get(EVERYONE) or by_person[person]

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
            "format": MODEL_FORMAT if self.decision.by_person else PLAIN_MODEL_FORMAT,
            "notice": NOTICE,
            "space": self.space.model_dump(mode="json"),
            "params": self.params,
            "task": self.task,
            "clip_seconds": self.clip_seconds,
            "decision": self.decision.to_json(),
            "simulated": self.simulated,
            "members": [
                {"person": fitted.person, **asdict(fitted.montage), "views": fitted.views}
                | {"files": sorted(fitted.files), "explanations": fitted.explanations}
                | ({"training": asdict(fitted.training)} if fitted.training else {})
                for fitted in self.fitted_models
            ],
        }
        files: dict[str, bytes | str] = {
            "model.json": json.dumps(description, indent=2, default=lambda number: number.item()) + "\n"
        }
        for index, fitted in enumerate(self.fitted_models):
            files |= {f"{index}/{name}": content for name, content in fitted.files.items()}
            if fitted.explanations:
                files[f"{index}/explanation.txt"] = _readable(fitted.explanations)
        return files

    @classmethod
    def from_json(cls, saved: dict[str, Any], folder: Path) -> "Model":
        fitted_models = [
            FittedModel(
                fitted["person"],
                Montage(tuple(fitted["channels"]), fitted["sampling_rate"]),
                {name: (folder / str(index) / Path(name).name).read_bytes() for name in fitted["files"]},
                fitted["views"],
                fitted["explanations"],
                training=TrainingData(**fitted["training"]) if "training" in fitted else None,
            )
            for index, fitted in enumerate(saved["members"])
        ]
        space, decision = Space(**saved["space"]), Decision.from_json(saved["decision"])
        return cls(
            space, saved["params"], saved["task"], saved["clip_seconds"], decision, saved["simulated"], fitted_models
        )
