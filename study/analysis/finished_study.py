"""What a finished study left in its folder, read once and only when it is needed."""

import json
from functools import cached_property

import numpy as np
import pandas as pd

from pipelines.errors import InputError
from pipelines.learning.method import Explanation
from pipelines.metrics.scores import Parts
from pipelines.spaces.space import Space
from study.analysis.by_subject import all_of_one_class, paired_gain
from study.analysis.corrections import corrected, known_faults
from study.analysis.importance import importance
from study.analysis.markup import marks
from study.records.result import Evaluation, Gain
from study.records.sensitivity import Importance
from study.search.journal import TrialRecord, searched_trials
from study.workspace import StudyFolder


class FinishedStudy:
    """A study's result, trials and test predictions, for reports and comparisons."""

    def __init__(self, folder: StudyFolder, model: str | None = None) -> None:
        """`model` is the one that is described, as --model names it."""
        self.folder, self.name = folder, folder.name
        self._stored, record = folder.finished_result(), folder.record()
        self.result = corrected(self._stored, record, self.test_parts)
        self.faults = list(known_faults(self._stored, record))
        self.role = self.result.role(model or record.settings.default_model)
        self.model = self.result.evaluation(self.role)
        self.settings, self.space = record.settings, record.space
        self.metric = self.result.metric
        self.trial_count = self.result.trials.finished
        self.subjects_known = bool(self.result.best.by_subject)
        self.units = ("subject", "subjects") if self.subjects_known else ("file", "files")
        self.predicts = self.result.task == "prediction"
        self.marks = marks(self.result.dataset.simulated, self.result.protocol.leaky)

    @cached_property
    def searches(self) -> list[list[TrialRecord]]:
        """Each search's trials, without those of an extension that was stopped before it reached a new result."""
        searches = searched_trials(self.folder.journal)
        in_order = sorted((trial for trials in searches for trial in trials), key=lambda trial: trial.finished)
        later = {(trial.search, trial.number) for trial in in_order[self.trial_count :]}
        return [[trial for trial in trials if (trial.search, trial.number) not in later] for trials in searches]

    @cached_property
    def own_space(self) -> Space:
        """That of the best trial's method."""
        return self.space.method_space(self.result.best.params)

    @cached_property
    def own_searches(self) -> list[list[TrialRecord]]:
        """The trials that share the best one's parameters: in a search over several methods, not all do."""
        return [
            [trial for trial in trials if self.space.method_space(trial.configuration.params) is self.own_space]
            for trials in self.searches
        ]

    @cached_property
    def importance(self) -> Importance:
        return importance(self.own_searches, self.metric, self.own_space)

    @cached_property
    def test_table(self) -> pd.DataFrame:
        try:
            return pd.read_parquet(self.folder.test_table)
        except (OSError, ValueError) as error:
            raise InputError(
                f"{self.folder.test_table} cannot be read ({type(error).__name__}). Restore it from a copy, or "
                f"remove {self.folder.result_file.name} and run the study's `study launch` command again."
            ) from None

    def test_parts(self, role: str) -> Parts:
        """A model's test predictions and its operating point, for each outer fold."""
        table, models = self.test_table, self._stored.by_search(role)
        return [
            (rows.assign(probability=rows[role]), models[int(fold)].operating_point)
            for fold, rows in table.groupby("outer_fold")
        ]

    @cached_property
    def gain(self) -> Gain | None:
        """The model's over the reference, unless that failed."""
        if self.result.gain and self.role == self.result.role("recommended"):
            return self.result.gain
        return (
            paired_gain(self.test_parts(self.role), self.test_parts("reference"), self.metric)
            if self.reference
            else None
        )

    @cached_property
    def one_class_files(self) -> bool:
        """Whether subjects are not known and no tested file holds both seizure and background, as in Bonn's data."""
        return not self.subjects_known and all_of_one_class(self.test_table)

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
        """What the best trial's first fit relies on, for each subject; none if its folder has been moved away."""
        path = self.folder.model / "model.json"
        fits = json.loads(path.read_bytes())["members"] if path.exists() else []
        firsts = {fitted["person"]: fitted for fitted in reversed(fits)}
        return [(name, Explanation(**table)) for name in sorted(firsts) for table in firsts[name]["explanations"]]
