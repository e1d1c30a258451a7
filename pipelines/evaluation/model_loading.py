"""Opening a model's folder, whether it holds one model or an ensemble."""

import json
from pathlib import Path
from typing import Any

from safetensors import SafetensorError

from pipelines.errors import InputError
from pipelines.evaluation.ensemble import Ensemble, member_folder
from pipelines.evaluation.model import MODEL_FORMAT, Model
from pipelines.hashing import digest


def _description(folder: Path) -> dict[str, Any]:
    saved = dict(json.loads((folder / "model.json").read_bytes()))
    if saved["format"] > MODEL_FORMAT:
        raise InputError(f"{folder} has format {saved['format']}, and this version reads up to {MODEL_FORMAT}.")
    return saved


def _read(folder: Path) -> Model | Ensemble:
    saved = _description(folder)
    if "calibrations" not in saved:
        return Model.from_json(saved, folder)
    if not saved["calibrations"]:
        raise ValueError("it lists no member")
    folders = [member_folder(folder, index) for index in range(len(saved["calibrations"]))]
    return Ensemble.from_json(saved, [Model.from_json(_description(each), each) for each in folders])


def _check(model: Model, folder: Path, trust_code: bool) -> None:
    if not (model.space.is_built_in or trust_code):
        raise InputError(
            f"The model in {folder} needs code that is not part of this package ({model.space.target}). "
            "Read it in model.json, and add --trust-code if you are willing to run it."
        )
    for fitted in model.fits:
        views = [view.description() for view in fitted.restore(model.space, model.params).views()]
        if digest(views) != digest(fitted.views):
            raise InputError(f"The model in {folder} was trained on features that this version does not compute.")


def load_model(folder: Path, trust_code: bool = False) -> Model | Ensemble:
    """Read a model, and refuse one that is damaged or would run untrusted code."""
    try:
        model = _read(folder)
        for index, member in enumerate(model.members):
            _check(member, folder if member is model else member_folder(folder, index), trust_code)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, RuntimeError, SafetensorError) as error:
        raise InputError(f"{folder} is not a whole model folder ({type(error).__name__}: {error}).") from None
    return model
