"""One search on a table, through the product's own queue, sampler, pruner, ensemble and recommendation."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from optuna.storages import InMemoryStorage
from optuna.trial import Trial

from benchmarks.replay.tables import RecordedFits
from benchmarks.rival_trials import METRIC
from pipelines.metrics.curve import curve_of
from pipelines.metrics.scores import fold_scores
from pipelines.models.calibration import blend
from pipelines.spaces.parameter import Params
from pipelines.spaces.space import Space
from study.analysis.recommendation import recommended_role
from study.search.axis import Axes
from study.search.journal import Configuration, FoldReport, distinct_folds, search_name
from study.search.search_queue import SearchPolicy, SearchQueue
from study.search.selection import Selection, select_models


class TableSplit:
    """One fold of a table as the test set, and the others as a search's folds.

    The test predictions are those of one model fitted on all the others, where a study averages its fold models. The
    validation predictions differ from a study's too: their models were also trained on the test subjects.
    """

    def __init__(self, table: RecordedFits, test_fold: int) -> None:
        self.table, self.test_fold = table, test_fold
        self.folds = [fold for fold in range(table.seconds.shape[1]) if fold != test_fold]
        self.report = cache(self._report)

    def row(self, configuration: Configuration) -> int:
        return self.table.configurations.index(configuration.params)

    def predictions(self, row: int, folds: Sequence[int]) -> pd.DataFrame:
        wanted = self.table.examples["fold"].isin(folds).to_numpy()
        return self.table.examples[wanted].assign(probability=self.table.probabilities[row, wanted])

    def _report(self, row: int, earlier: frozenset[int], fold: int) -> FoldReport | None:
        tables = {each: self.predictions(row, [self.folds[each]]) for each in (*earlier, fold)}
        if tables[fold]["probability"].isna().any():
            return None
        seconds = float(self.table.seconds[row, self.folds[fold]])
        return FoldReport(fold, *fold_scores(tables, fold, METRIC), seconds, 1, "", "cpu")

    def out_of_fold(self, configuration: Configuration) -> pd.DataFrame:
        return self.predictions(self.row(configuration), self.folds)

    def test_auroc_of(self, rows: Sequence[int], combine: Callable[[list[pd.Series]], ArrayLike]) -> float:
        """NaN if a fit failed."""
        tables = [self.predictions(row, [self.test_fold]) for row in rows]
        combined = tables[0].assign(probability=combine([table["probability"] for table in tables]))
        return (
            np.nan if combined["probability"].isna().any() else curve_of(combined).ranking_metrics()["auroc"] or np.nan
        )

    def test_auroc(self, model: Selection) -> float:
        return self.test_auroc_of(
            [self.row(trial.configuration) for trial in model.trials], partial(blend, model.calibrations)
        )


class Untried:
    """The configurations of a table that a search has not run yet."""

    def __init__(self, split: TableSplit, space: Space) -> None:
        self._axes, self._left = Axes(space), list(split.table.configurations)
        self._points = self._axes.points(self._left)

    def take_nearest(self, wanted: Params) -> Params:
        row = np.linalg.norm(self._points - self._axes.points([wanted]), axis=1).argmin()
        self._points = np.delete(self._points, row, axis=0)
        return self._left.pop(row)


class TableQueue(SearchQueue):
    """Runs, in place of each suggestion, the nearest configuration of the table that has not been tried."""

    def __init__(self, split: TableSplit, space: Space, seed: int, policy: SearchPolicy) -> None:
        super().__init__(InMemoryStorage(), search_name(0), METRIC, len(split.folds), space, seed, policy)
        self._untried = Untried(split, space)

    def _suggest(self, trial: Trial, time_pressure: float) -> Params:
        return self._untried.take_nearest(super()._suggest(trial, time_pressure))


@dataclass(frozen=True)
class Outcome:
    """What a study of this many trials would hand over. The scores are test AUROC."""

    trials: int
    seconds: float  # of fitting
    reference: float
    best: float
    recommended: float
    members: int


def replay(
    split: TableSplit, space: Space, policy: SearchPolicy, seed: int, budgets: Sequence[int]
) -> Iterator[Outcome]:
    """Run trials one at a time, and test after each of the budgets."""
    queue = TableQueue(split, space, seed, policy)
    for count in range(1, max(budgets) + 1):
        number, configuration = queue.ask()
        order = queue.fold_order(number)
        for step, fold in enumerate(order):
            if (report := split.report(split.row(configuration), frozenset(order[:step]), fold)) is None:
                queue.fail(number, "The fit failed.")
            if report is None or not queue.report(number, report):
                break
        if count in budgets:
            models = select_models(queue.finished, split.out_of_fold, METRIC)
            handed_over = models[recommended_role([models["ensemble"]])]
            seconds = sum(fold.seconds for fold in distinct_folds(queue.finished))
            reference, best, recommended = map(split.test_auroc, (models["reference"], models["best"], handed_over))
            yield Outcome(count, seconds, reference, best, recommended, len(handed_over.trials))
