from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from study.commands.shared import JsonOption, ModelOption, WorkspaceOption, print_json
from study.commands.tables import print_table
from study.options import DEFAULT_WORKSPACE
from study.terminal import show

if TYPE_CHECKING:
    from study.records.comparison import Comparison

MOST_PRINTED_ROWS = 30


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
