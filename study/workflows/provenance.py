"""What a result and its MLflow run say of where they came from."""

import platform
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

from study import __version__
from study.tracking.runs import Heading
from study.workflows.record import flattened
from study.workspace import StudyFolder

LIBRARIES = ("ray", "optuna", "mlflow", "dask", "zarr", "torch", "numpy", "scipy", "scikit-learn")


def versions() -> dict[str, str]:
    return {"seizure-study": __version__, "python": platform.python_version()} | {
        name: version(name) for name in LIBRARIES
    }


def heading(folder: StudyFolder, record: Mapping[str, Any], simulated: bool, kind: str = "study") -> Heading:
    settings = dict(record["settings"])
    params = dict(
        flattened(settings | {"parameters": {name: str(entry) for name, entry in settings["parameters"].items()}})
    )
    tags = {"kind": kind, "trials": record["trials"]} | {
        f"version.{name}": number for name, number in versions().items()
    }
    marks = {"simulated": str(simulated).lower(), "leaky": str(settings["split"] == "random-windows").lower()}
    name = folder.name if kind == "study" else f"{folder.name} {kind}"
    return Heading(folder.name, name, f"{record['id']}-{kind}", params, tags, record["created"], marks)
