"""The options and the printing that commands share."""

import json
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from study.options import Cluster, Data, ModelName, Paths, Search

DataOptions = Annotated[Data, Parameter(name="*", group="Data")]
SearchOptions = Annotated[Search, Parameter(name="*", group="Search")]
ClusterOptions = Annotated[Cluster, Parameter(name="*", group="Cluster")]
WorkspaceOption = Annotated[Path, Parameter(help="The folder that holds stores, studies and MLflow's database.")]
MovedData = Annotated[Paths, Parameter(help="The study's recordings, if they have moved.")]
MovedAnnotations = Annotated[Paths, Parameter(help="The study's table of seizures, if it has moved.")]
TracesOption = Annotated[
    bool, Parameter(help="Draw the EEG of false alarms, misses and hits. The report then holds patients' signal.")
]
ModelOption = Annotated[ModelName | None, Parameter(help="Which of a study's models. By default the recommended one.")]
BudgetOption = Annotated[
    float | None,
    Parameter(help="Move the threshold along the validation curve, to at most this many false alarms a day."),
]
TrustCodeOption = Annotated[bool, Parameter(help="Run the user-written class that the model carries.")]
ConfigOption = Annotated[Path | None, Parameter(help="A TOML file of options. Flags override it.")]
JsonOption = Annotated[bool, Parameter(help="Print the result alone, as JSON.")]


def print_json(result: Any) -> None:
    compact = json.dumps(result, allow_nan=False)
    # Indenting is slow, and nobody reads megabytes by eye.
    print(compact if len(compact) > 2_000_000 else json.dumps(result, indent=2))
