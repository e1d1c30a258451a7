"""Writing a study's models and tables into its folder."""

import io
from collections.abc import Mapping, Sequence

import pandas as pd

from pipelines.models.model import Model
from pipelines.ownership import write_atomically
from study.launch.held_out import Tested
from study.tables import csv_text
from study.workspace import StudyFolder

PREDICTION_COLUMNS = ["subject", "recording", "onset", "duration", "label", "probability"]


def save_models(folder: StudyFolder, models: Mapping[str, Model]) -> None:
    """`model/` gets the best trial, and `ensemble/` the ensemble."""
    for role, model in models.items():
        place = folder.model_of(role).name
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
