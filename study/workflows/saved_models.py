"""Finding the model that a command names, and making it ready to score."""

import hashlib
import os
from pathlib import Path
from typing import NamedTuple

from pipelines.errors import InputError
from pipelines.evaluation.applying import Predictor
from pipelines.evaluation.model_loading import load_model
from pipelines.hashing import digest
from pipelines.store.compute import Compute
from study.machines.local_ray import usable_cores
from study.records.external_validation import ModelSummary
from study.workspace import StudyFolder, Workspace

# Each thread holds a piece of signal and its features.
MOST_THREADS = 4


class SavedModel(NamedTuple):
    folder: Path
    study: StudyFolder | None  # if it was named through one

    @property
    def name(self) -> str:
        return self.study.name if self.study else self.folder.resolve().name

    def summary(self, predictor: Predictor) -> ModelSummary:
        members = predictor.model.members
        state = [fitted.files[name] for member in members for fitted in member.fits for name in sorted(fitted.files)]
        return ModelSummary(
            name=self.name,
            kind="model" if members[0] is predictor.model else "ensemble",
            methods=list(dict.fromkeys(member.space.name for member in members)),
            task=predictor.first.task,
            simulated=predictor.first.simulated,
            fingerprint=digest(
                [hashlib.sha256(each).hexdigest() for each in state], predictor.model.operating_point.to_json()
            ),
        )

    def predictor(self, trust_code: bool) -> Predictor:
        return Predictor(load_model(self.folder, trust_code), Compute(min(usable_cores(), MOST_THREADS)))


def find_model(name: str | Path, model: str | None, workspace: Workspace) -> SavedModel:
    """That of a study, of a study's folder, or the folder itself."""
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"The model must be a study's name or a folder, and not {type(name).__name__}.")
    path = Path(name).expanduser()
    if str(name) in [folder.name for folder in workspace.studies()] or not path.is_dir():
        study = workspace.existing_study(str(name))
    elif not (study := StudyFolder(path.absolute())).result_file.exists():
        if model is not None:
            raise InputError(f"--model chooses among a study's models, and {path} is not a study. Leave it out.")
        return SavedModel(study.model if study.model.is_dir() else path, None)
    return SavedModel(study.model_of(study.finished_result().role(model or "best")), study)
