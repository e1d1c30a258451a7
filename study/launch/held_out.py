"""The only place where a study's test set is predicted."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pipelines.errors import StudyError
from pipelines.learning.method import FitError
from pipelines.metrics.curve import Metrics
from pipelines.metrics.forewarning import with_clock_baseline
from pipelines.metrics.operating_point import OperatingPoint
from pipelines.metrics.scores import reported
from pipelines.models.calibration import blend
from pipelines.models.model import Model
from pipelines.models.scoring import RestoredMembers, count_pieces, score_segments
from pipelines.store.compute import Compute
from study.execution.cross_validation import Objective
from study.launch.study_data import StudyData
from study.search.journal import TrialRecord
from study.search.selection import Selection
from study.terminal import bar


@dataclass(frozen=True)
class Tested:
    """A model, the trials that it came from, and its predictions for the test set."""

    selection: Selection
    model: Model
    predictions: pd.DataFrame

    @property
    def trial(self) -> TrialRecord:
        """Its own, or its best member's."""
        return self.selection.trials[0]

    @property
    def operating_point(self) -> OperatingPoint:
        return self.model.operating_point

    @cached_property
    def validation(self) -> tuple[Metrics, dict[str, str]]:
        """Its figures out of fold, and the reasons for those that are null."""
        return reported([(self.selection.out_of_fold, self.operating_point)])


def predict_test_set(
    models: Mapping[str, tuple[Selection, Model]], study_data: StudyData, objective: Objective, compute: Compute
) -> dict[str, Tested]:
    """Give every test example of one search each model's probability. A member that models share is run once."""
    outer_split = objective.cross_validations[models["best"][0].search].outer_split
    members = list(dict.fromkeys(member for _, model in models.values() for member in model.members))
    test, populations = set(outer_split.test), study_data.protocol.populations
    pieces = [count_pieces(population.segments, test, objective.seed) for population in populations]
    tables, outputs = [], []
    with bar("Testing", sum(pieces)) as progress:
        for index in np.flatnonzero(pieces).tolist():
            population, baselines = populations[index], study_data.baselines(index)
            restored = RestoredMembers(members, population.name)
            try:
                table, probabilities = score_segments(
                    restored, population.segments, compute, baselines, test, objective.seed, progress.advance
                )
            except FitError as error:
                raise StudyError(f"A model cannot score the test set. {error}") from error
            training = population.examples[population.examples["group"].isin(outer_split.development)]
            tables.append(with_clock_baseline(training, table))
            outputs.append(probabilities)
    examples = pd.concat(tables, ignore_index=True)
    by_member = dict(zip(members, np.hstack(outputs), strict=True))
    tested = {}
    for role, (selection, model) in models.items():
        blended = blend(model.calibrations, [by_member[each] for each in model.members])
        tested[role] = Tested(selection, model, examples.assign(probability=blended))
    return tested
