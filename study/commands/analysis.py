"""The commands on finished studies: sensitivity, compare and report."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import Parameter

from study.commands.shared import (
    ClusterOptions,
    JsonOption,
    ModelOption,
    MovedAnnotations,
    MovedData,
    TracesOption,
    WorkspaceOption,
    print_json,
)
from study.commands.tables import print_table
from study.options import DEFAULT_WORKSPACE, Cluster
from study.terminal import show

if TYPE_CHECKING:
    from study.records.comparison import Comparison


MOST_PRINTED_ROWS = 30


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


def print_comparison(comparison: "Comparison") -> None:
    from study.analysis.comparison_files import comparison_tables

    summary, pairs, by_subject = comparison_tables(comparison)
    if len(pairs.rows) > MOST_PRINTED_ROWS:
        first = summary.rows[0][0]
        rows = [row for row in pairs.rows if first in row[:2]]
        pairs = replace(pairs, rows=rows, note=f"These are the pairs with {first}; the files have all. {pairs.note}")
    for table in (summary, pairs, by_subject) if len(by_subject.rows) <= MOST_PRINTED_ROWS else (summary, pairs):
        show("", table.title)
        print_table(table.columns, table.rows)
        if table.note:
            show(table.note)
    show("", *comparison.notes)
    show(f"Markdown, CSV and LaTeX: {comparison.folder}")


def compare(
    *names: Annotated[str, Parameter(help="Two or more finished studies of the same data and split.")],
    metric: Annotated[str | None, Parameter(help="The score compared. By default what the searches maximised.")] = None,
    model: ModelOption = None,
    out: Annotated[Path | None, Parameter(help="A folder for the tables. By default in WORKSPACE/comparisons.")] = None,
    workspace: WorkspaceOption = DEFAULT_WORKSPACE,
    json: JsonOption = False,
) -> None:
    """Compare studies on the same subjects, with paired differences and cost."""
    from study.workflows.compare import compare_and_write

    comparison = compare_and_write(names, metric, out, workspace, model)
    if json:
        print_json(comparison.to_dict())
    else:
        print_comparison(comparison)


def report(
    name: Annotated[str, Parameter(help="A finished study.")],
    /,
    *,
    traces: TracesOption = False,
    data: MovedData = None,
    annotations: MovedAnnotations = None,
    workspace: WorkspaceOption = DEFAULT_WORKSPACE,
    json: JsonOption = False,
) -> None:
    """Rewrite a study's HTML report and its SVG figures."""
    from study.workflows.report import report

    path = report(name, traces=traces, data=data, annotations=annotations, workspace=workspace)
    if json:
        print_json({"report": str(path), "figures": sorted(map(str, path.parent.glob("figures/*.svg")))})
    else:
        print(f"Report: {path}")
