from typing import Annotated

from cyclopts import Parameter

from study.commands.shared import WorkspaceOption
from study.options import DEFAULT_WORKSPACE


def ui(
    name: Annotated[str | None, Parameter(help="The study to open on. By default the one that was run last.")] = None,
    /,
    *,
    port: Annotated[int, Parameter(help="The port on 127.0.0.1.")] = 5000,
    workspace: WorkspaceOption = DEFAULT_WORKSPACE,
) -> None:
    """Serve MLflow's dashboard for this workspace, on loopback."""
    from study.workflows.ui import ui

    ui(name, port=port, workspace=workspace)
