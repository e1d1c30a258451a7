"""A model, and its folder, which is enough by itself and loads without pickle."""

import hashlib
import json
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from safetensors import SafetensorError

from pipelines.datasets.options import Task
from pipelines.errors import InputError, unknown_name
from pipelines.hashing import digest
from pipelines.learning.method import Method, Montage
from pipelines.learning.persistence import dump_state, load_state
from pipelines.metrics.operating_point import OperatingPoint
from pipelines.models.calibration import Calibration
from pipelines.models.cost import Cost
from pipelines.models.data_shift import TrainingData
from pipelines.protocol.rules import EVERYONE
from pipelines.spaces.parameter import Params
from pipelines.spaces.space import Space
from pipelines.store.baseline import BaselineOf

# A model is written in the lowest format that holds it.
MODEL_FORMAT = 3  # adds baselines, fits that are averaged, and causal models
ENSEMBLE_FORMAT = 2  # adds ensembles, and an operating point for each subject
PLAIN_MODEL_FORMAT = 1
Files = dict[str, bytes | str]  # by their names within a folder
NOTICE = "This is a research tool, not a medical device. Do not use it to make decisions about anyone's care."


def _views(method: Method[Any]) -> list[dict[str, Any]]:
    baselines = [BaselineOf(view=view) for view in method.views() if method.reads_baseline]
    return [view.description() for view in (*method.views(), *baselines)]


@dataclass(frozen=True)
class Fit:
    """What one configuration has learnt of one subject, or of EVERYONE."""

    subject: str
    montage: Montage
    files: dict[str, bytes]
    views: list[dict[str, Any]]
    explanations: list[dict[str, Any]]
    training: TrainingData | None = None  # release 0.1.0 did not record it

    @classmethod
    def of(cls, subject: str, method: Method[Any]) -> "Fit":
        explanations = [asdict(table) for table in method.explain()]
        return cls(subject, method.montage, dump_state(method.state()), _views(method), explanations)

    @property
    def megabytes(self) -> float:
        return sum(map(len, self.files.values())) / 1e6


@dataclass(frozen=True, eq=False)
class Member:
    """A configuration with its fits: everyone's or each subject's own, which are averaged. It has no threshold."""

    space: Space
    params: Params
    fits: Sequence[Fit]

    @classmethod
    def of(cls, space: Space, params: Params, fits: Sequence[Fit]) -> "Member":
        """From a trial of a search, which may be over several methods."""
        return cls(space.method_space(params), space.method_params(params), fits)

    @property
    def subjects(self) -> list[str]:
        return list(dict.fromkeys(fit.subject for fit in self.fits))

    def fits_for(self, subject: str) -> list[Fit]:
        if not (own := [fit for fit in self.fits if fit.subject in (EVERYONE, subject)]):
            raise InputError(
                "Each subject has a model of their own. Choose one with --subject. "
                f"{unknown_name('subject', subject, self.subjects)}"
            )
        return own

    def restore(self, fit: Fit) -> Method[Any]:
        method = self.space.build(self.params, fit.montage)
        # Any other model is read only with --trust-code, and may hold the types of any library.
        method.restore(load_state(fit.files, ["pipelines.methods"] if self.space.is_built_in else None))
        return method

    def untrained(self) -> Method[Any]:
        return self.space.build(self.params, self.fits[0].montage)

    def files(self, more: Mapping[str, Any]) -> Files:
        """The content of its folder. `more` goes into model.json, whose `members` are the fits."""
        fits = [
            {"person": fit.subject, **asdict(fit.montage), "views": fit.views}
            | {"files": sorted(fit.files), "explanations": fit.explanations}
            | ({"training": asdict(fit.training)} if fit.training else {})
            for fit in self.fits
        ]
        files = _description(
            {**more, "space": self.space.model_dump(mode="json"), "params": self.params, "members": fits}
        )
        for index, fit in enumerate(self.fits):
            files |= {f"{index}/{name}": content for name, content in fit.files.items()}
            if fit.explanations:
                files[f"{index}/explanation.txt"] = _readable(fit.explanations)
        return files

    @classmethod
    def read(cls, folder: Path | zipfile.Path) -> "Member":
        saved = _read_description(folder)
        fits = [
            Fit(
                fit["person"],
                Montage(tuple(fit["channels"]), fit["sampling_rate"]),
                {name: (folder / str(index) / Path(name).name).read_bytes() for name in fit["files"]},
                fit["views"],
                fit["explanations"],
                training=TrainingData(**fit["training"]) if "training" in fit else None,
            )
            for index, fit in enumerate(saved["members"])
        ]
        return cls(Space(**saved["space"]), saved["params"], fits)


def fold_averages(fold_models: Sequence[Sequence[Member]], counts: Sequence[int]) -> list[Member]:
    """So many of each member's fold models. The members take the folds in turn."""
    members, taken = [], 0
    for by_fold, count in zip(fold_models, counts, strict=True):
        whole, fits = replace(by_fold[0], fits=[fit for each in by_fold for fit in each.fits]), []
        for own in map(whole.fits_for, whole.subjects):
            fits += [own[(taken + place) % len(own)] for place in range(min(count, len(own)))]
        members.append(replace(whole, fits=fits))
        taken += count
    return members


@dataclass(frozen=True)
class Model:
    """Members, their calibration, and an operating point. A single trial is one member that needs no calibration."""

    members: Sequence[Member]
    calibrations: Sequence[Calibration]
    operating_point: OperatingPoint
    task: Task
    clip_seconds: int | None
    simulated: bool
    member_points: Sequence[OperatingPoint] = ()  # which let a member's folder be used by itself
    # The name, fingerprint and training files of each model that it was adapted from, the latest first.
    parents: Sequence[Mapping[str, Any]] = ()
    output_calibration: Calibration | None = None  # from its output to the chance of seizure in validation
    cost: Cost = Cost()  # known only to the study that made it

    @cached_property
    def fingerprint(self) -> str:
        state = [fit.files[name] for member in self.members for fit in member.fits for name in sorted(fit.files)]
        return digest([hashlib.sha256(each).hexdigest() for each in state], self.operating_point.to_json())

    @property
    def reads_baseline(self) -> bool:
        return any(member.space.reads_baseline(member.params) for member in self.members)

    @property
    def causal(self) -> bool:
        return self.members[0].space.causal

    def files(self) -> Files:
        """The content of its folder. With calibrations, each member has a folder within it."""
        lowest = ENSEMBLE_FORMAT if self.calibrations or self.operating_point.by_subject else PLAIN_MODEL_FORMAT
        averages = any(len(member.fits) > len(member.subjects) for member in self.members)
        head: dict[str, Any] = {
            "format": MODEL_FORMAT if self.reads_baseline or averages or self.causal else lowest,
            "notice": NOTICE,
            "decision": self.operating_point.to_json(),
        }
        head |= {"parents": list(self.parents)} if self.parents else {}
        head |= {"output_calibration": asdict(self.output_calibration)} if self.output_calibration else {}
        if not self.calibrations:
            head |= {"task": self.task, "clip_seconds": self.clip_seconds, "simulated": self.simulated}
            return self.members[0].files(head)
        files = _description(head | {"calibrations": list(map(asdict, self.calibrations))})
        for index, (member, point) in enumerate(zip(self.members, self.member_points, strict=True)):
            alone = replace(self, members=[member], calibrations=(), operating_point=point, output_calibration=None)
            files |= {f"member-{index}/{name}": content for name, content in alone.files().items()}
        return files


def _description(fields: Mapping[str, Any]) -> Files:
    return {"model.json": json.dumps(fields, indent=2, default=lambda number: number.item()) + "\n"}


def _readable(explanations: list[dict[str, Any]]) -> str:
    def line(cells: list[Any]) -> str:
        return "\t".join(f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in cells)

    return "\n".join(
        "\n".join([table["title"], line(table["columns"]), *map(line, table["rows"]), ""]) for table in explanations
    )


def _read_description(folder: Path | zipfile.Path) -> dict[str, Any]:
    saved = dict(json.loads((folder / "model.json").read_bytes()))
    if saved["format"] > MODEL_FORMAT:
        raise InputError(f"{folder} has format {saved['format']}, and this version reads up to {MODEL_FORMAT}.")
    return saved


def _read(folder: Path, trust_code: bool) -> Model:
    saved = _read_description(folder)
    point, parents = OperatingPoint.from_json(saved["decision"]), saved.get("parents", ())
    line = Calibration(**saved["output_calibration"]) if "output_calibration" in saved else None
    if "calibrations" not in saved:
        _check(member := Member.read(folder), folder, trust_code)
        return Model([member], (), point, saved["task"], saved["clip_seconds"], saved["simulated"], (), parents, line)
    if not (calibrations := [Calibration(**fields) for fields in saved["calibrations"]]):
        raise ValueError("it lists no member")
    alone = [_read(folder / f"member-{index}", trust_code) for index in range(len(calibrations))]
    members, points = [each.members[0] for each in alone], [each.operating_point for each in alone]
    return replace(
        alone[0],
        members=members,
        calibrations=calibrations,
        operating_point=point,
        member_points=points,
        output_calibration=line,
    )


def _check(member: Member, folder: Path, trust_code: bool) -> None:
    if not (member.space.is_built_in or trust_code):
        raise InputError(
            f"The model in {folder} needs code that is not part of this package ({member.space.target}). "
            "Read it in model.json, and add --trust-code if you are willing to run it."
        )
    for fit in member.fits:
        if digest(_views(member.restore(fit))) != digest(fit.views):
            raise InputError(f"The model in {folder} was trained on features that this version does not compute.")


def read_model(folder: Path, trust_code: bool = False) -> Model:
    """Refuses one that is damaged, or would run untrusted code."""
    try:
        return _read(folder, trust_code)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, RuntimeError, SafetensorError) as error:
        raise InputError(f"{folder} is not a whole model folder ({type(error).__name__}: {error}).") from None
