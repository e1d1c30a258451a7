"""The Ray Tune trainable: one step is one fold."""

import json
from dataclasses import asdict
from typing import Any

import pandas as pd
from ray import tune

from pipelines.evaluation.scoring import fold_scores
from study.execution.failures import failure
from study.execution.objective import Objective
from study.garbage_collection import collect_rarely
from study.search.journal import Configuration, FoldReport


class FoldTrainable(tune.Trainable):
    """Runs trial after trial in one actor, and reports each fold's scores to the driver."""

    def setup(self, config: dict[str, Any], objective: Objective) -> None:
        collect_rarely()
        from study.execution.fitter import Fitter

        self.objective = objective
        self.fitter = Fitter(objective)
        self.reset_config(config)

    def reset_config(self, new_config: dict[str, Any]) -> bool:
        self.cross_validation = self.objective.cross_validations[new_config["search"]]
        self.configuration = Configuration(**json.loads(new_config["configuration"]))
        self.fold_order = new_config["folds"]
        self.tables: dict[int, pd.DataFrame] = {}
        return True

    def _run_fold(self) -> FoldReport:
        fold, objective = self.fold_order[len(self.tables)], self.objective
        result = self.fitter.fold(self.cross_validation, self.configuration, fold)
        self.tables[fold] = self.cross_validation.scored(fold).assign(probability=result.probabilities)
        return FoldReport(
            fold, *fold_scores(self.tables, fold, objective.metric, objective.decision_policy), **result.notes
        )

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
