"""The Python API: a function for each command. Nothing outside `__all__` is promised to stay."""

from pipelines.errors import InputError, StudyError
from study.config import read_config
from study.options import Cluster, Data, Search
from study.workflows.adapt import adapt
from study.workflows.compare import compare
from study.workflows.delete import delete
from study.workflows.describe import annotations, describe
from study.workflows.doctor import doctor
from study.workflows.download import download
from study.workflows.evaluate import evaluate
from study.workflows.export import export
from study.workflows.isolation import isolated_on_a_cluster
from study.workflows.launch import launch
from study.workflows.load_model import load_model
from study.workflows.methods import methods
from study.workflows.predict import predict
from study.workflows.prepare import prepare
from study.workflows.report import report
from study.workflows.sensitivity import sensitivity
from study.workflows.status import optuna_study, status, trials
from study.workflows.stores import stores
from study.workflows.ui import ui

doctor = isolated_on_a_cluster(doctor)
export = isolated_on_a_cluster(export)
prepare = isolated_on_a_cluster(prepare)
sensitivity = isolated_on_a_cluster(sensitivity)

__all__ = [
    "Cluster",
    "Data",
    "InputError",
    "Search",
    "StudyError",
    "adapt",
    "annotations",
    "compare",
    "delete",
    "describe",
    "doctor",
    "download",
    "evaluate",
    "export",
    "launch",
    "load_model",
    "methods",
    "optuna_study",
    "predict",
    "prepare",
    "read_config",
    "report",
    "sensitivity",
    "status",
    "stores",
    "trials",
    "ui",
]
