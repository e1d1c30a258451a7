"""The Ray Tune trainable: one step is one fold."""

import json
from dataclasses import asdict
from typing import Any

import pandas as pd
from ray import tune

from pipelines.evaluation.scoring import validation_metrics
from study.collection import collect_rarely
from study.search.assignment import Assignment
from study.search.failures import failure
from study.search.journal import Candidate, FoldReport


class FoldTrainable(tune.Trainable):
    def setup(self, config: dict[str, Any], assignment: Assignment) -> None:
        collect_rarely()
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
