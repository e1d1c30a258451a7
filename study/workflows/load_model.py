"""Opening the model that a command names."""

import os
from dataclasses import replace
from numbers import Real
from pathlib import Path

from pipelines.errors import InputError
from pipelines.metrics.operating_point import too_few_hours
from pipelines.models.model import Model, read_model
from pipelines.models.predictor import Predictor
from pipelines.store.compute import Compute
from study.inputs import at_least
from study.machines.local_ray import usable_cores
from study.machines.scoring_device import scoring_device
from study.options import DEFAULT_WORKSPACE
from study.terminal import warn
from study.workspace import StudyFolder, Workspace

# Each thread holds a piece of signal and its features.
MOST_THREADS = 4


def study_named(name: str | Path, workspace: Workspace) -> StudyFolder | None:
    """The study of this name or folder; None if it is a model's folder."""
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"The model must be a study's name or a folder, and not {type(name).__name__}.")
    path = Path(name).expanduser()
    if str(name) in [folder.name for folder in workspace.studies()] or not path.is_dir():
        return workspace.existing_study(str(name))
    return study if (study := StudyFolder(path.absolute())).result_file.exists() else None


def check_budget(budget: float | None) -> None:
    if budget is not None:
        if isinstance(budget, bool) or not isinstance(budget, Real):
            raise InputError(f"max_false_alarms must be a number, and not {type(budget).__name__}.")
        at_least("max-false-alarms", budget, 0)


def within_budget(saved: Model, budget: float | None) -> Model:
    """At the point of its validation curve for a budget of false alarms a day. Nothing is trained."""
    if budget is None:
        return saved
    check_budget(budget)
    point, way_out = saved.operating_point, "`study adapt` sets its threshold on long recordings of yours."
    if point.events is None:
        raise InputError("--max-false-alarms needs a detection model with an event rule. Leave it out.")
    if not point.curve:
        raise InputError(f"--max-false-alarms needs a validation curve, and this model's release kept none. {way_out}")
    if not point.has_rates:
        raise InputError(
            "--max-false-alarms needs daily rates, and this model was validated on short clips or too little "
            f"background. {too_few_hours(budget, point.curve[0]['hours'])} {way_out}"
        )
    return replace(saved, operating_point=point.within(float(budget)))


def load_model(
    name: str | Path,
    *,
    model: str | None = None,
    max_false_alarms: float | None = None,
    calibrated: bool = False,
    trust_code: bool = False,
    workspace: Path | str = DEFAULT_WORKSPACE,
) -> Predictor:
    """The model of a study, or in a folder. `model` is recommended, best or ensemble.

    `max_false_alarms`, a day, moves its threshold along its validation curve. With `calibrated`, its tables have
    a column of that name too: the chance of seizure, where seizures are as common as in validation.
    """
    if study := study_named(name, Workspace(workspace)):
        folder, called = study.model_of(study.role(model)), study.name
    elif model is None:
        path = Path(name).expanduser()
        folder = path / "model" if (path / "model").is_dir() else path
        called = folder.resolve().name
    else:
        raise InputError(f"--model chooses among a study's models, and {name} is not a study. Leave it out.")
    saved = within_budget(read_model(folder, trust_code), max_false_alarms)
    if max_false_alarms is not None:
        for warning in saved.operating_point.budget_warnings():
            warn(warning)
    return Predictor(
        saved, called, Compute(min(usable_cores(), MOST_THREADS), device=scoring_device()), warn, calibrated
    )
