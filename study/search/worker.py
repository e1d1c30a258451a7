"""The Ray Tune trainable: one step is one fold."""

import errno
import json
from dataclasses import asdict
from typing import Any

import pandas as pd
from ray import tune

from pipelines.errors import StudyError
from pipelines.evaluation.scoring import validation_metrics
from pipelines.methods.method import FitError
from study.search.assignment import Assignment
from study.search.journal import Candidate, FoldReport


def failure(error: Exception) -> dict[str, str]:
    """`fatal` stops the study and keeps the trial for later; `error` fails this trial alone."""
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        return {"fatal": "The storage's disk is full. Free some space, then run the same command again to go on."}
    if isinstance(error, StudyError):
        return {"fatal": str(error)}
    if isinstance(error, OSError):
        return {"fatal": f"A worker could not use the storage ({error}). Run the same command again to go on."}
    if isinstance(error, MemoryError) or "out of memory" in str(error) or "can't allocate memory" in str(error):
        return {"error": "Out of memory. Narrow the space, or give each trial more of a GPU or more cores."}
    return {"error": str(error) if isinstance(error, FitError) else f"{type(error).__name__}: {error}"}


class FoldTrainable(tune.Trainable):
    def setup(self, config: dict[str, Any], assignment: Assignment) -> None:
        from study.search.fitter import Fitter

        self.assignment = assignment
        self.fitter = Fitter(assignment)
        self.reset_config(config)

    def reset_config(self, new_config: dict[str, Any]) -> bool:
        self.course = self.assignment.courses[new_config["search"]]
        self.candidate = Candidate(**json.loads(new_config["candidate"]))
        self.tables: list[pd.DataFrame] = []
        return True

    def _metrics(self, table: pd.DataFrame) -> dict[str, float]:
        return validation_metrics(table, self.assignment.metric, self.assignment.max_false_alarms)

    def _run_fold(self) -> FoldReport:
        fold = len(self.tables)
        result = self.fitter.fold(self.course, self.candidate, fold)
        self.tables.append(self.course.scored(fold).assign(probability=result.probabilities))
        metrics = self._metrics(self.tables[-1])
        return FoldReport(fold, self._metrics(pd.concat(self.tables)) if fold else metrics, metrics, **result.notes)

    def step(self) -> dict[str, str]:
        # An error is reported and not raised, so that the actor survives and Tune retries only lost workers.
        try:
            outcome: dict[str, Any] = {"report": asdict(self._run_fold())}
        except Exception as error:
            outcome = failure(error)
        if "error" in outcome:
            self.fitter.release_gpu_memory()
        return {"outcome": json.dumps(outcome)}

    def save_checkpoint(self, checkpoint_dir: str) -> None:
        """Finished folds are already in the study's storage."""

    def load_checkpoint(self, checkpoint: Any) -> None:
        """A retried trial reads its finished folds from the study's storage."""
