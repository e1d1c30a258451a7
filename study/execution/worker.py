"""The Ray Tune trainable: one step is one fold."""

import json
import os
import time
from dataclasses import asdict
from typing import Any

import pandas as pd
from ray import tune

from pipelines.garbage_collection import collect_rarely
from pipelines.metrics.scores import fold_scores
from study.execution.cross_validation import Objective
from study.execution.failures import failure, may_be_the_machines, spoils_process
from study.search.journal import Configuration, FoldReport

HEARTBEAT_SECONDS = 0.5


class FoldTrainable(tune.Trainable):
    """Runs trial after trial in one actor, and reports each fold's scores to the driver."""

    def setup(self, config: dict[str, Any], objective: Objective) -> None:
        collect_rarely()
        from study.execution.fitter import Fitter, assigned_device

        self.objective = objective
        self.fitter, self.device, self.spoiled = Fitter(objective), assigned_device(), False
        self.reset_config(config)

    def reset_config(self, new_config: dict[str, Any]) -> bool:
        self.search = new_config["search"]
        self.cross_validation = self.objective.cross_validations[self.search]
        self.configuration = Configuration(**json.loads(new_config["configuration"]))
        self.fold_order = new_config["folds"]
        self.tables: dict[int, pd.DataFrame] = {}
        self.retired = False
        return True

    def _run_fold(self) -> FoldReport:
        fold, objective = self.fold_order[len(self.tables)], self.objective
        result = self.fitter.fold(self.cross_validation, self.configuration, fold)
        self.tables[fold] = self.cross_validation.scored(fold).assign(probability=result.probabilities)
        return FoldReport(
            fold, *fold_scores(self.tables, fold, objective.metric, objective.operating_point_policy), **result.notes
        )

    def _outcome(self) -> dict[str, Any]:
        if self.retired:
            time.sleep(HEARTBEAT_SECONDS)
            return {"retired": True}
        if self.spoiled:
            os._exit(1)  # Tune then gives this trial a fresh process
        # An error is reported and not raised, so that the actor survives and Tune retries only lost workers.
        try:
            outcome = {"report": asdict(self._run_fold()), "why_on_cpu": self.fitter.why_on_cpu}
        except Exception as error:
            outcome = failure(error)
        self.retired, self.spoiled = may_be_the_machines(outcome), spoils_process(outcome)
        if not self.spoiled:
            self.fitter.release_gpu_memory()
        return outcome | {"device": asdict(self.device)}

    def step(self) -> dict[str, Any]:
        return {"outcome": json.dumps(self._outcome())}

    def save_checkpoint(self, checkpoint_dir: str) -> None:
        """Finished folds are already in the study's storage."""

    def load_checkpoint(self, checkpoint: Any) -> None:
        """A retried trial reads its finished folds from the study's storage."""
