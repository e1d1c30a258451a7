"""How each rival samples and prunes. The live scripts and their replays share it."""

import statistics
import warnings
from typing import Any

import optuna
import pandas as pd
from optuna.storages import BaseStorage
from optuna.trial import TrialState

from pipelines.metrics.curve import curve_of

METRIC = "auprc"
RIVALS = ("expert", "gp")
CONTESTANTS = (*RIVALS, "study")


def open_study(rival: str, storage: BaseStorage, seed: int) -> optuna.Study:
    """Everything is at Optuna's defaults."""
    sampler = optuna.samplers.GPSampler if rival == "gp" else optuna.samplers.TPESampler
    pruner = optuna.pruners.WilcoxonPruner if rival == "gp" else optuna.pruners.MedianPruner
    with warnings.catch_warnings(action="ignore", category=optuna.exceptions.ExperimentalWarning):
        parts: dict[str, Any] = {"sampler": sampler(seed=seed), "pruner": pruner()}
    return optuna.create_study(storage=storage, study_name=rival, direction="maximize", load_if_exists=True, **parts)


def validation_score(table: pd.DataFrame) -> float:
    return curve_of(table).ranking_metrics()[METRIC] or 0.0


class RivalTrial:
    """Takes a trial's validation predictions fold by fold, and tells its study when it has ended.

    Wilcoxon's test is given each subject's score. On five folds' scores it could prune only after the fourth.
    """

    def __init__(self, study: optuna.Study, trial: optuna.Trial, folds: int, place: int) -> None:
        """`place` counts the trials, which take turns at the first fold where the pruner allows it."""
        self.study, self.trial = study, trial
        self._by_subject = isinstance(study.pruner, optuna.pruners.WilcoxonPruner)
        first = place % folds if self._by_subject else 0
        self.folds = [*range(first, folds), *range(first)]
        self.score: float | None = None  # only if it ran every fold
        self._tables: list[pd.DataFrame] = []
        self._subjects: dict[int, float] = {}

    def _report_subjects(self, table: pd.DataFrame, fold: int) -> None:
        for place, (_, rows) in enumerate(table.groupby("subject")):
            if rows["label"].nunique() == 2:
                step = place * len(self.folds) + fold
                self._subjects[step] = validation_score(rows)
                self.trial.report(self._subjects[step], step)

    def _estimate(self) -> float:
        """Optuna advises a value in place of pruning, since its Gaussian process ignores pruned trials."""
        best = self.study.best_trial
        lead = statistics.fmean(own - best.intermediate_values[step] for step, own in self._subjects.items())
        return best.values[0] + min(lead, -1e-6)

    def report(self, table: pd.DataFrame) -> bool:
        """Whether the trial goes on."""
        fold = self.folds[len(self._tables)]
        self._tables.append(table)
        pooled = validation_score(pd.concat(self._tables))
        if self._by_subject:
            self._report_subjects(table, fold)
        else:
            self.trial.report(pooled, fold)
        if len(self._tables) == len(self.folds):
            self.score = pooled
            self.study.tell(self.trial, pooled)
        elif not self.trial.should_prune():
            return True
        elif self._by_subject:
            self.study.tell(self.trial, self._estimate())
        else:
            self.study.tell(self.trial, state=TrialState.PRUNED)
        return False

    def fail(self) -> None:
        self.study.tell(self.trial, state=TrialState.FAIL)
