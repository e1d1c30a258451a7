from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from study.analysis.markup import count
from study.commands.shared import ConfigOption, DataOptions, JsonOption, WorkspaceOption, print_json
from study.options import DEFAULT_WORKSPACE, Data
from study.terminal import show


def annotations(
    *,
    out: Annotated[Path, Parameter(help="The CSV file to write.")],
    overwrite: Annotated[bool, Parameter(help="Replace that file if it exists.")] = False,
    data_options: DataOptions = Data(),
    config: ConfigOption = None,
    workspace: WorkspaceOption = DEFAULT_WORKSPACE,
    json: JsonOption = False,
) -> None:
    """Write the seizures that were read as a table, to correct and pass back as --annotations."""
    from study.workflows.annotations import annotations

    result = annotations(data_options, out, overwrite=overwrite, workspace=workspace)
    if json:
        print_json(result)
        return
    for warning in result["warnings"]:
        show(f"Warning: {warning}")
    show(f"{result['table']}: {count(result['seizures'], 'seizure')} in {count(result['recordings'], 'recording')}.")
    if result["doubtful"]:
        show(f"Labelled doubtful: {count(result['doubtful'], 'row')}. Change each to seizure or to no seizure.")
    show(f"To use the table, give --annotations {out}")
