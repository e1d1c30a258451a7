from typing import Annotated

from cyclopts import Parameter

from study.commands.shared import JsonOption, WorkspaceOption, print_json
from study.commands.tables import print_table
from study.options import DEFAULT_WORKSPACE


def stores(
    *,
    remove_unused: Annotated[bool, Parameter(help="Remove the stores that no study uses.")] = False,
    workspace: WorkspaceOption = DEFAULT_WORKSPACE,
    json: JsonOption = False,
) -> None:
    """List the workspace's feature stores, or remove the unused ones."""
    from study.workflows.stores import stores

    listed = stores(remove_unused=remove_unused, workspace=workspace)
    if json:
        print_json(listed)
        return
    rows = [
        [
            store["name"],
            f"{store['bytes'] / 1e6:,.1f}",
            "removed" if store["removed"] else "complete" if store["complete"] else "unfinished",
            ", ".join(store["studies"]) or None,
        ]
        for store in listed
    ]
    print_table(["store", "MB", "state", "used by"], rows)
