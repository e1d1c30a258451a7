"""What a finished study left in its folder, read once and only when it is needed."""

import json
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pipelines.errors import InputError
from pipelines.evaluation.scoring import Decision
from pipelines.learning.method import Explanation
from study.analysis.markup import marks
from study.records.result import Evaluation
from study.search.journal import TrialRecord, searched_trials
from study.workspace import StudyFolder


class FinishedStudy:
    """A study's result, trials and test predictions, for reports and comparisons."""

    def __init__(self, folder: StudyFolder, model: str = "best") -> None:
        """`model` is the one that is described: best, ensemble or recommended."""
        self.folder, self.name = folder, folder.name
        self.result = folder.finished_result()
        self.role = self.result.role(model)
        self.model = self.result.evaluation(self.role)
        record = folder.record()
        self.settings, self.space = record.settings, record.space
        self.metric = self.result.metric
        self.trial_count = self.result.trials.finished
        self.people_known = bool(self.result.best.by_person)
        self.units = ("person", "people") if self.people_known else ("file", "files")
        self.predicts = self.result.task == "prediction"
        self.marks = marks(self.result.dataset.simulated, self.result.protocol.leaky)

    @cached_property
    def searches(self) -> list[list[TrialRecord]]:
        """Each search's trials, without those of an extension that was stopped before it reached a new result."""
        searches = searched_trials(self.folder.journal)
        in_order = sorted((trial for trials in searches for trial in trials), key=lambda trial: trial.finished)
        later = {(trial.search, trial.number) for trial in in_order[self.trial_count :]}
        return [[trial for trial in trials if (trial.search, trial.number) not in later] for trials in searches]

    @property
    def searches_of_best_method(self) -> list[list[TrialRecord]]:
        """The trials that share the best one's parameters: in a search over several methods, not all do."""
        space = self.space.method_space(self.result.best.params)
        return [
            [trial for trial in trials if self.space.method_space(trial.configuration.params) is space]
            for trials in self.searches
        ]

    @cached_property
    def test_table(self) -> pd.DataFrame:
        try:
            return pd.read_parquet(self.folder.test_table)
        except (OSError, ValueError) as error:
            raise InputError(
                f"{self.folder.test_table} cannot be read ({type(error).__name__}). Restore it from a copy, or "
                f"remove {self.folder.result_file.name} and run the study's `study launch` command again."
            ) from None

    @cached_property
    def decisions(self) -> list[Decision]:
        """The model's decision in each outer fold."""
        return [model.decision for model in self.result.by_search(self.role)]

    @cached_property
    def thresholds(self) -> NDArray[np.float64]:
        """The model's threshold for each test example."""
        return np.array([each.threshold for each in self.decisions])[self.test_table["outer_fold"].to_numpy(int)]

    @cached_property
    def one_class_files(self) -> bool:
        """Whether people are not known and no tested file holds both seizure and background, as in Bonn's data."""
        return not self.people_known and bool(self.test_table.groupby("subject")["label"].nunique().max() == 1)

    @cached_property
    def tested_units(self) -> int:
        return int(self.test_table["subject"].nunique())

    @cached_property
    def positive_share(self) -> float:
        return float(np.average(self.test_table["label"], weights=self.test_table["weight"]))

    @property
    def reference(self) -> Evaluation | None:
        """Trial 0's figures, unless it failed."""
        return self.result.reference if isinstance(self.result.reference, Evaluation) else None

    @property
    def explanations(self) -> list[tuple[str, Explanation]]:
        """What the best trial's models rely on, each with its person; none if their folder has been moved away."""
        path = self.folder.model / "model.json"
        fitted_models = json.loads(path.read_bytes())["members"] if path.exists() else []
        return [
            (fitted["person"], Explanation(**table)) for fitted in fitted_models for table in fitted["explanations"]
        ]
