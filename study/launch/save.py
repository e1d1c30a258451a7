"""Writing a study's models and tables into its folder."""

import io
from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd

from pipelines.metrics.operating_point import choose_operating_point
from pipelines.ownership import write_atomically
from study.execution.cross_validation import Objective
from study.launch.fit import fit_on_everyone
from study.launch.held_out import Tested
from study.launch.results import leading
from study.launch.study_data import StudyData
from study.machines.runtime import Runtime
from study.tables import csv_text
from study.workspace import StudyFolder

PREDICTION_COLUMNS = ["subject", "recording", "onset", "duration", "label", "probability"]


def save_models(
    folder: StudyFolder,
    tested: Sequence[Mapping[str, Tested]],
    study_data: StudyData,
    runtime: Runtime,
    objective: Objective,
) -> None:
    """Write `model/` and `ensemble/`. A nested study has tested everyone, so its models are fitted on everyone."""
    best, ensemble = (leading([by_role[role] for by_role in tested]) for role in ("best", "ensemble"))
    trials = ensemble.selection.trials
    if study_data.rules.nested:
        members = fit_on_everyone(runtime, objective, study_data, trials)
    else:
        members = study_data.with_training_data(ensemble.model.members, study_data.protocol.outer_splits[0].development)
    tables = (objective.cross_validations[trial.search].out_of_fold(trial.configuration) for trial in trials)
    points = [choose_operating_point(table, False, objective.operating_point_policy) for table in tables]
    models = {
        folder.model.name: replace(best.model, members=members[:1]),  # the best trial is the ensemble's first member
        folder.ensemble.name: replace(ensemble.model, members=members, member_points=points),
    }
    for place, model in models.items():
        folder.files.write({f"{place}/{name}": content for name, content in model.files().items()}, replacing=place)


def write_predictions(folder: StudyFolder, tested: Sequence[Mapping[str, Tested]]) -> None:
    table = pd.concat(
        [
            by_role["best"].predictions.assign(
                outer_fold=index, **{role: each.predictions["probability"] for role, each in by_role.items()}
            )
            for index, by_role in enumerate(tested)
        ],
        ignore_index=True,
    )
    tables = {"predictions.csv": table, "predictions_ensemble.csv": table.assign(probability=table["ensemble"])}
    folder.files.write({name: csv_text(each[PREDICTION_COLUMNS]) for name, each in tables.items()})
    content = io.BytesIO()
    table.drop(columns="probability").to_parquet(content, index=False)
    write_atomically(folder.test_table, content.getvalue())
