"""A fitted model as a folder that is enough by itself, and loads without pickle."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from safetensors import SafetensorError

from pipelines.datasets.options import Task
from pipelines.errors import InputError, unknown_name
from pipelines.evaluation.protocol import EVERYONE
from pipelines.evaluation.scoring import Decision
from pipelines.hashing import digest
from pipelines.methods.method import Method, Montage
from pipelines.methods.persistence import dump_state, load_state
from pipelines.spaces.classes import module_name
from pipelines.spaces.parameter import Params
from pipelines.spaces.space import Space
from pipelines.store.location import drafted_folder

MODEL_FORMAT = 1
NOTICE = "This is a research tool, not a medical device. Do not use it to make decisions about anyone's care."


@dataclass(frozen=True)
class Member:
    """The fitted state for one person, or for EVERYONE."""

    person: str
    montage: Montage
    files: dict[str, bytes]
    views: list[dict[str, Any]]
    explanations: list[dict[str, Any]]

    @classmethod
    def of(cls, person: str, method: Method[Any]) -> "Member":
        views = [view.description() for view in method.views()]
        return cls(
            person, method.montage, dump_state(method.state()), views, [asdict(table) for table in method.explain()]
        )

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
    space: Space
    params: Params
    task: Task
    clip_seconds: int | None
    decision: Decision
    simulated: bool
    members: list[Member]

    def member_for(self, person: str) -> Member:
        members = {member.person: member for member in self.members}
        if EVERYONE not in members and person not in members:
            raise InputError(
                f"This model has one part a person; choose with --subject. {unknown_name('person', person, members)}"
            )
        return members.get(EVERYONE) or members[person]

    def save(self, folder: Path) -> None:
        description = {
            "format": MODEL_FORMAT,
            "notice": NOTICE,
            "space": self.space.model_dump(mode="json"),
            "params": self.params,
            "task": self.task,
            "clip_seconds": self.clip_seconds,
            "decision": asdict(self.decision),
            "simulated": self.simulated,
            "members": [
                {"person": member.person, **asdict(member.montage), "views": member.views}
                | {"files": sorted(member.files), "explanations": member.explanations}
                for member in self.members
            ],
        }
        with drafted_folder(folder) as draft:
            (draft / "model.json").write_text(
                json.dumps(description, indent=2, default=lambda number: number.item()) + "\n"
            )
            for index, member in enumerate(self.members):
                (draft / str(index)).mkdir()
                for name, content in member.files.items():
                    (draft / str(index) / name).write_bytes(content)
                if member.explanations:
                    (draft / str(index) / "explanation.txt").write_text(
                        _readable(member.explanations), encoding="utf-8"
                    )

    @classmethod
    def load(cls, folder: Path, trust_code: bool = False) -> "Model":
        try:
            model = cls._read(folder)
            if not (model.space.is_built_in or trust_code):
                raise InputError(
                    f"The model in {folder} needs code that is not part of this package ({model.space.target}). "
                    "Read it in model.json, and add --trust-code if you are willing to run it."
                )
            for member in model.members:
                views = [view.description() for view in member.restore(model.space, model.params).views()]
                if digest(views) != digest(member.views):
                    raise InputError(
                        f"The model in {folder} was trained on features that this version does not compute."
                    )
        except InputError:
            raise
        except (OSError, ValueError, KeyError, TypeError, RuntimeError, SafetensorError) as error:
            raise InputError(f"{folder} is not a whole model folder ({type(error).__name__}: {error}).") from None
        return model

    @classmethod
    def _read(cls, folder: Path) -> "Model":
        saved = json.loads((folder / "model.json").read_bytes())
        if saved["format"] > MODEL_FORMAT:
            raise InputError(f"{folder} has format {saved['format']}, and this version reads up to {MODEL_FORMAT}.")
        members = [
            Member(
                member["person"],
                Montage(tuple(member["channels"]), member["sampling_rate"]),
                {name: (folder / str(index) / Path(name).name).read_bytes() for name in member["files"]},
                member["views"],
                member["explanations"],
            )
            for index, member in enumerate(saved["members"])
        ]
        space, decision = Space(**saved["space"]), Decision.from_json(saved["decision"])
        return cls(space, saved["params"], saved["task"], saved["clip_seconds"], decision, saved["simulated"], members)
