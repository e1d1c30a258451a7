"""What a result and its MLflow run say of where they came from."""

import platform
from importlib.metadata import version

from study import __version__
from study.records.definition import StudyRecord, flattened
from study.tracking.runs import ParentRun
from study.workspace import StudyFolder

LIBRARIES = ("ray", "optuna", "mlflow", "dask", "zarr", "torch", "numpy", "scipy", "scikit-learn")


def versions() -> dict[str, str]:
    return {"seizure-study": __version__, "python": platform.python_version()} | {
        name: version(name) for name in LIBRARIES
    }


def parent_run(folder: StudyFolder, record: StudyRecord, kind: str = "study") -> ParentRun:
    """The MLflow run of a study, or of its sensitivity curves."""
    settings = record.settings
    parameters = {name: str(entry) for name, entry in settings.parameters.items()}
    params = dict(flattened(settings.to_dict() | {"parameters": parameters}))
    tags = {"kind": kind, "trials": record.trials} | {f"version.{name}": number for name, number in versions().items()}
    marks = {"simulated": str(record.simulated).lower(), "leaky": str(settings.leaky).lower()}
    name = folder.name if kind == "study" else f"{folder.name} {kind}"
    return ParentRun(folder.name, name, f"{record.id}-{kind}", params, tags, record.created, marks)
