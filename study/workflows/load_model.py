"""Opening the model that a command names."""

import os
from pathlib import Path

from pipelines.errors import InputError
from pipelines.models.model import read_model
from pipelines.models.predictor import Predictor
from pipelines.store.compute import Compute
from study.machines.local_ray import usable_cores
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


def load_model(
    name: str | Path, *, model: str | None = None, trust_code: bool = False, workspace: Path | str = DEFAULT_WORKSPACE
) -> Predictor:
    """The model of a study, or in a folder. `model` is recommended, best or ensemble."""
    if study := study_named(name, Workspace(workspace)):
        folder, called = study.model_of(study.role(model)), study.name
    elif model is None:
        path = Path(name).expanduser()
        folder = path / "model" if (path / "model").is_dir() else path
        called = folder.resolve().name
    else:
        raise InputError(f"--model chooses among a study's models, and {name} is not a study. Leave it out.")
    return Predictor(read_model(folder, trust_code), called, Compute(min(usable_cores(), MOST_THREADS)), warn)
