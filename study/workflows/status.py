"""How far studies have come, and their trials. Both can be read while they run."""

from pathlib import Path
from typing import Any

import optuna
import pandas as pd

from pipelines.errors import InputError, StudyError
from study.launch.results import trials_table
from study.options import DEFAULT_WORKSPACE
from study.search.journal import best_trial, copy_of_search, search_name, searched_trials, trial_counts
from study.terminal import warn
from study.tracking.client import follow_workspace
from study.workspace import StudyFolder, Workspace


def _status(folder: StudyFolder) -> dict[str, Any]:
    record, result = folder.record(), folder.result()
    searches = searched_trials(folder.journal)
    trials = [trial for search in searches for trial in search]
    counts = trial_counts(trials)
    settings, best = record.settings, best_trial(trials)
    target = max((record.trials or 0) * max(len(searches), 1), len(trials))
    tested, role, recommended = None, "best", None
    if result is not None and result.trials == counts:
        tested, chosen = result.evaluation(role := folder.role()), result.role("recommended")
        sides = result.evaluation(chosen).figures_by_side
        recommended = {"model": chosen} | {side: each[settings.metric] for side, each in sides.items()}
    return {
        "name": folder.name,
        **{name: getattr(settings, name) for name in ("method", "dataset", "task", "split", "metric")},
        "simulated": record.simulated,
        "leaky": settings.leaky,
        "state": "running" if folder.is_running() else "finished" if tested and len(trials) == target else "stopped",
        "trials": counts.to_dict() | {"target": target},
        "model": role,
        "validation": tested.validation[settings.metric] if tested else best and best.score,
        "test": tested.test[settings.metric] if tested else None,
        "recommended": recommended,
        "clock_auroc": tested.test.get("clock_auroc") if tested else None,
        "best_params": tested.params if tested else best and best.configuration.params,
        "command": record.command,
    }


def status(name: str | None = None, *, workspace: Path | str = DEFAULT_WORKSPACE) -> list[dict[str, Any]]:
    """Every study of the workspace, or the one named.

    `validation` and `test` are the scores of its `model`, which is the best trial until the study has been tested.
    """
    home = Workspace(workspace)
    try:
        follow_workspace(home)
    except (InputError, StudyError) as error:  # a damaged or busy copy must not hide the record
        warn(str(error))
    return [_status(folder) for folder in (home.studies() if name is None else [home.existing_study(name)])]


def trials(name: str, *, workspace: Path | str = DEFAULT_WORKSPACE) -> pd.DataFrame:
    """The finished trials, with the columns of trials.csv."""
    folder = Workspace(workspace).existing_study(name)
    return trials_table(searched_trials(folder.journal), folder.record().settings.task == "prediction")


def optuna_study(name: str, *, outer_fold: int = 0, workspace: Path | str = DEFAULT_WORKSPACE) -> optuna.Study:
    """A copy of the search, as `optuna.visualization` takes it. A nested study has one for each outer fold."""
    folder = Workspace(workspace).existing_study(name)
    if (study := copy_of_search(folder.journal, search_name(outer_fold))) is None:
        searches = len(searched_trials(folder.journal))
        reason = f"outer_fold is {outer_fold}. Give 0 to {searches - 1}." if searches else "Its search has not begun."
        raise InputError(f"The study {folder.name!r} has no such search. {reason}")
    return study
