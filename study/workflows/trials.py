"""A study's trials, for a user's own analysis. Both can be read while it runs."""

from pathlib import Path

import optuna
import pandas as pd

from pipelines.errors import InputError
from study.launch.results import trials_table
from study.options import DEFAULT_WORKSPACE
from study.search.journal import copy_of_search, search_name, searched_trials
from study.workspace import Workspace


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
