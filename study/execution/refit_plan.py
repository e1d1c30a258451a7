"""Which trials a search will have refitted, as far as that is known at each moment."""

from collections.abc import Mapping
from dataclasses import replace

from pipelines.errors import StudyError
from study.execution.dispatch import Refit
from study.search.journal import TrialRecord
from study.search.selection import OutOfFold, Selection, select_models
from study.search.trial_queue import TrialQueue


def refit_of(trial: TrialRecord, best: TrialRecord, with_test_set: bool = False) -> Refit:
    """How a trial is refitted. An ensemble's other members get seeds of their own, so that their luck averages out."""
    repeat = trial.configuration.repeat if trial.number in (0, best.number) else trial.number
    return Refit(trial.search, replace(trial.configuration, repeat=repeat), with_test_set)


def trials_of(selections: Mapping[str, Selection]) -> list[TrialRecord]:
    return list({trial.number: trial for selection in selections.values() for trial in selection.trials}.values())


class RefitPlanner:
    """Selects each search's models once it has ended, so that its own workers can begin to refit them."""

    def __init__(self, out_of_fold: Mapping[str, OutOfFold]) -> None:
        self._out_of_fold = out_of_fold
        self._selections: dict[str, dict[str, Selection]] = {}

    def selections_of(self, queue: TrialQueue) -> dict[str, Selection]:
        if queue.name not in self._selections:
            self._selections[queue.name] = select_models(queue.finished, self._out_of_fold[queue.name], queue.metric)
        return self._selections[queue.name]

    def refits(self, queue: TrialQueue, ended: bool) -> list[Refit]:
        """Until the search has ended, only the reference is certain. Then the slowest come first."""
        if not ended:
            failed = any(trial.number == 0 and trial.state == "failed" for trial in queue.finished)
            return [] if failed else [Refit(queue.name, queue.first_configuration)]
        try:
            selections = self.selections_of(queue)
        except StudyError:  # it is raised again when the selections are asked for
            return []
        trials = sorted(trials_of(selections), key=lambda trial: -sum(fold.seconds for fold in trial.folds))
        return [refit_of(trial, selections["best"].trials[0]) for trial in trials]
