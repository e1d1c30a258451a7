"""The cohort that stands in when no --data is given."""

from dataclasses import asdict
from pathlib import Path

from pipelines.datasets.options import Task
from pipelines.datasets.scratch import publish
from pipelines.datasets.simulated.detection import Cohort, write_cohort
from pipelines.datasets.simulated.prediction import PredictionCohort, write_prediction_cohort
from pipelines.hashing import digest

_VERSION = 2  # raise it when the simulated signals change, so that workspaces write them again


def default_cohort(task: Task, scratch: Path) -> Path:
    cohort = PredictionCohort() if task == "prediction" else Cohort()
    key = digest(_VERSION, asdict(cohort), length=8)

    def write(folder: Path) -> Path:
        return write_cohort(folder, cohort) if isinstance(cohort, Cohort) else write_prediction_cohort(folder, cohort)

    return publish(scratch / f"simulated-{task}-{key}", write)
