"""The model folder as an MLflow model. It carries this project's code, so nothing is pickled."""

import importlib.metadata
import importlib.util
import os
import platform
import shutil
import zipfile
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from study.machines.temporary import temporary_folder
from study.terminal import warn
from study.tracking.experiments import KEY_TAG

PACKAGES = ("pipelines", "search_spaces", "study")
# What scoring imports. The project itself is on no index, where its name could be anybody's.
REQUIREMENTS = (
    *("dask", "edfio", "filelock", "h5py", "mlflow", "numpy", "openpyxl", "pandas", "pyarrow", "pydantic"),
    *("PyWavelets", "PyYAML", "rich", "safetensors", "scikit-learn", "scipy", "skops", "threadpoolctl"),
    *("torch", "wfdb", "zarr"),
)
LOADER_NAME = "seizure_study_loader"
# MLflow puts the code folder first on the import path, where bare packages would hide an installed project.
LOADER = '''"""Loads the model with the installed project, or else with the copy beside this file."""

import importlib.util
import sys
from pathlib import Path

found = importlib.util.find_spec("study")
if not (found and found.origin and (Path(found.origin).parent / "tracking" / "logged_model.py").exists()):
    sys.path.insert(0, str(Path(__file__).absolute().with_name("seizure_study.zip")))

from study.tracking.logged_model import _load_pyfunc
'''


def _signature() -> Any:
    from mlflow.models import ModelSignature
    from mlflow.types import ColSpec, Schema

    # The input has no name, because MLflow would then refuse a plain list of paths.
    outputs = {"recording": "string", "onset": "long", "duration": "long", "probability": "float"}
    return ModelSignature(Schema([ColSpec("string")]), Schema([ColSpec(kind, name) for name, kind in outputs.items()]))


def _open_model(client: Any, experiment_id: str, run_id: str, study: str, step: int, role: str) -> str:
    """The id of the model of this test of the study. An upload that was cut off has made it already."""
    key = f"{run_id}-{step}"
    if begun := client.search_logged_models([experiment_id], f"tags.`{KEY_TAG}` = '{key}'"):
        return str(begun[0].model_id)
    name = f"{study.replace('.', '-')} {role}"  # MLflow allows no dot
    return str(client.create_logged_model(experiment_id, name, run_id, {KEY_TAG: key, "role": role}).model_id)


def _save_code(code: Path) -> None:
    """As one archive, because a server takes each file in a request of its own."""
    code.mkdir()
    (code / f"{LOADER_NAME}.py").write_text(LOADER)
    root = Path(__file__).parents[2]
    with zipfile.ZipFile(code / "seizure_study.zip", "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
        for file in sorted(file for package in PACKAGES for file in (root / package).rglob("[!.]*.py")):
            archive.write(file, file.relative_to(root))


def _requirements(folder: Path) -> list[str]:
    """With the extras that are installed and could be needed. A suffix such as +cpu is on no public index."""
    extras = [
        *("mne", "pymatreader"),
        *["braindecode"] * any(b"braindecode." in each.read_bytes() for each in folder.rglob("model.json")),
    ]
    names = [*REQUIREMENTS, *filter(importlib.util.find_spec, extras)]
    return [f"{name}=={importlib.metadata.version(name).partition('+')[0]}" for name in names]


def _save_model(path: Path, folder: Path) -> None:
    """Not by MLflow's `save_model`, which lists every installed package and copies any uv project that it is run in."""
    import mlflow.pyfunc

    data = f"data/{folder.name}"
    shutil.copytree(folder, path / data)
    _save_code(path / "code")
    python, requirements = platform.python_version(), _requirements(folder)
    (path / "requirements.txt").write_text("\n".join(requirements))
    environments = {
        "python_env.yaml": {"python": python, "build_dependencies": ["pip"], "dependencies": ["-r requirements.txt"]},
        "conda.yaml": {"channels": ["conda-forge"], "dependencies": [f"python={python}", "pip", {"pip": requirements}]},
    }
    for name, environment in environments.items():
        (path / name).write_text(yaml.safe_dump(environment))
    model = mlflow.models.Model(signature=_signature())
    mlflow.pyfunc.add_to_model(model, LOADER_NAME, data, "code", conda_env="conda.yaml", python_env="python_env.yaml")
    model.save(str(path / "MLmodel"))


def log_model(client: Any, experiment_id: str, run_id: str, study: str, folder: Path, step: int) -> str:
    from mlflow.entities import LoggedModelOutput

    with temporary_folder("study-model-") as draft:
        _save_model(draft / "model", folder)
        role = "ensemble" if folder.name == "ensemble" else "best"
        model_id = _open_model(client, experiment_id, run_id, study, step, role)
        client.log_model_artifacts(model_id, str(draft / "model"))
    client.finalize_logged_model(model_id, "READY")
    if model_id not in [each.model_id for each in client.get_run(run_id).outputs.model_outputs]:
        client.log_outputs(run_id, [LoggedModelOutput(model_id, step)])
    return model_id


class _FileScorer:
    def __init__(self, folder: Path) -> None:
        from pipelines.models.model import read_model
        from pipelines.models.predictor import Predictor
        from pipelines.store.compute import Compute

        model = read_model(folder, trust_code=os.environ.get("STUDY_TRUST_CODE") == "1")
        self.predictor = Predictor(model, folder.name, Compute(1), warn)

    def predict(self, model_input: Any, params: dict[str, Any] | None = None) -> pd.DataFrame:
        """The probabilities of the recordings at these paths: a list, or the first column of a table."""
        paths = model_input
        if isinstance(model_input, pd.DataFrame):
            paths = model_input.get("path", model_input.iloc[:, 0])
        return self.predictor.predict(list(map(Path, paths))).drop(columns="flagged")


def _load_pyfunc(data_path: str) -> _FileScorer:
    """Stored models name this function and its module."""
    return _FileScorer(Path(data_path))
