from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from study.commands.shared import (
    ClusterOptions,
    JsonOption,
    MovedAnnotations,
    MovedData,
    WorkspaceOption,
    print_json,
)
from study.commands.tables import print_table
from study.options import DEFAULT_WORKSPACE, Cluster
from study.terminal import show


def print_sensitivity(returned: dict[str, Any]) -> None:
    from study.analysis.importance import importance_table, untested_sentence
    from study.analysis.markup import marked, marks
    from study.analysis.sensitivity_tables import grid_table, points_table, verdict_table
    from study.records.sensitivity import SensitivityResult

    found = SensitivityResult.model_validate(returned)
    labels = marks(found.simulated, found.leaky)
    tables = [table(found.curves, found.metric) for table in (points_table, verdict_table)]
    tables += [grid_table(grid, found.metric) for grid in found.grids or ()]
    for table in (*tables, importance_table(found.importance)):
        if table.rows:
            show("", marked(table.title, labels))
            print_table(table.columns, table.rows)
    show("", *filter(None, (found.importance.reason, untested_sentence(found.importance), *found.notes)))
    if found.curves:
        print(f"Table: {Path(found.folder) / 'sensitivity.csv'}")
    print(f"Figures: {Path(found.folder) / 'report.html'}")


def sensitivity(
    name: Annotated[str, Parameter(help="A finished study.")],
    /,
    *,
    param: Annotated[str | None, Parameter(help="Names, separated by commas. By default all with a grid.")] = None,
    grid: Annotated[str | None, Parameter(help="Two names to vary together, as in p,u, for a heat map.")] = None,
    around: Annotated[Literal["best", "reference"], Parameter(help="The configuration that is varied.")] = "best",
    seeds: Annotated[int, Parameter(help="Training seeds for each value.")] = 3,
    values: Annotated[
        str | None,
        Parameter(help="Values of one --param, as in 2,4; for --grid, 2,4/10,20.", allow_leading_hyphen=True),
    ] = None,
    data: MovedData = None,
    annotations: MovedAnnotations = None,
    cluster: ClusterOptions = Cluster(),
    workspace: WorkspaceOption = DEFAULT_WORKSPACE,
    json: JsonOption = False,
) -> None:
    """Vary one hyperparameter at a time, and say which effects are within the noise."""
    from study.workflows.sensitivity import sensitivity

    returned = sensitivity(
        name,
        param=param,
        grid=grid,
        around=around,
        seeds=seeds,
        values=values,
        data=data,
        annotations=annotations,
        cluster=cluster,
        workspace=workspace,
    )
    if json:
        print_json(returned)
    else:
        print_sensitivity(returned)
