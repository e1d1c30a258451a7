"""The model folder as an MLflow model. Its loader is this module, so nothing is pickled."""

import os
import platform
import shutil
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from study import __version__
from study.terminal import warn
from study.tracking.experiments import KEY_TAG


def _signature() -> Any:
    from mlflow.models import ModelSignature
    from mlflow.types import ColSpec, Schema

    # The input has no name, because MLflow would then refuse a plain list of paths.
    outputs = {"recording": "string", "onset": "long", "duration": "long", "probability": "float"}
    return ModelSignature(Schema([ColSpec("string")]), Schema([ColSpec(kind, name) for name, kind in outputs.items()]))


def _open_model(client: Any, experiment_id: str, run_id: str, step: int) -> str:
    """The id of the model of this test of the study. An upload that was cut off has made it already."""
    key = f"{run_id}-{step}"
    if begun := client.search_logged_models([experiment_id], f"tags.`{KEY_TAG}` = '{key}'"):
        return str(begun[0].model_id)
    return str(client.create_logged_model(experiment_id, "model", run_id, {KEY_TAG: key}).model_id)


def _save_model(path: Path, folder: Path) -> None:
    """Not by MLflow's `save_model`, which lists every installed package and copies any uv project that it is run in."""
    import mlflow.pyfunc

    data = f"data/{folder.name}"
    shutil.copytree(folder, path / data)
    python, requirements = platform.python_version(), [f"mlflow=={mlflow.__version__}", f"seizure-study=={__version__}"]
    (path / "requirements.txt").write_text("\n".join(requirements))
    environments = {
        "python_env.yaml": {"python": python, "build_dependencies": ["pip"], "dependencies": ["-r requirements.txt"]},
        "conda.yaml": {"channels": ["conda-forge"], "dependencies": [f"python={python}", "pip", {"pip": requirements}]},
    }
    for name, environment in environments.items():
        (path / name).write_text(yaml.safe_dump(environment))
    model = mlflow.models.Model(signature=_signature())
    mlflow.pyfunc.add_to_model(model, __name__, data, conda_env="conda.yaml", python_env="python_env.yaml")
    model.save(str(path / "MLmodel"))


def log_model(client: Any, experiment_id: str, run_id: str, folder: Path, step: int) -> str:
    from mlflow.entities import LoggedModelOutput

    with tempfile.TemporaryDirectory() as path:
        _save_model(Path(path), folder)
        model_id = _open_model(client, experiment_id, run_id, step)
        client.log_model_artifacts(model_id, path)
    client.finalize_logged_model(model_id, "READY")
    if model_id not in [each.model_id for each in client.get_run(run_id).outputs.model_outputs]:
        client.log_outputs(run_id, [LoggedModelOutput(model_id, step)])
    return model_id


class _FileScorer:
    def __init__(self, folder: Path) -> None:
        from pipelines.evaluation.model_loading import load_model

        self.model = load_model(folder, trust_code=os.environ.get("STUDY_TRUST_CODE") == "1")

    def predict(self, model_input: Any, params: dict[str, Any] | None = None) -> pd.DataFrame:
        """The probabilities of the recordings at these paths: a list, or the first column of a table."""
        from pipelines.evaluation.applying import Applier
        from pipelines.store.compute import Compute

        paths = model_input
        if isinstance(model_input, pd.DataFrame):
            paths = model_input.get("path", model_input.iloc[:, 0])
        applier = Applier(self.model, Compute(1))
        tables = [table for _, table, _ in applier.score_files([Path(path) for path in paths], None)]
        for warning in applier.findings.warnings:
            warn(warning)
        return pd.concat(tables)[["recording", "onset", "duration", "probability"]]


def _load_pyfunc(data_path: str) -> _FileScorer:
    return _FileScorer(Path(data_path))
