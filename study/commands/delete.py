from typing import Annotated

from cyclopts import Parameter

from pipelines.errors import InputError
from study.commands.shared import JsonOption, WorkspaceOption, print_json
from study.options import DEFAULT_WORKSPACE
from study.terminal import agrees, show


def delete(
    name: Annotated[str, Parameter(help="A study that is not running.")],
    /,
    *,
    yes: Annotated[bool, Parameter(help="Do not ask.")] = False,
    tracking_uri: Annotated[str | None, Parameter(help="Where its runs are. By default as in its last launch.")] = None,
    local_only: Annotated[bool, Parameter(help="Leave its runs on a tracking server.")] = False,
    workspace: WorkspaceOption = DEFAULT_WORKSPACE,
    json: JsonOption = False,
) -> None:
    """Remove a study's folder and its MLflow runs."""
    from study.workflows.delete import delete
    from study.workspace import Workspace

    folder = Workspace(workspace).existing_study(name)
    name, what = folder.name, "which is only a link" if folder.path.is_symlink() else "with its models and MLflow runs"
    if not yes and not agrees(f"Delete {name}, {what}? This cannot be undone."):
        raise InputError(f"{name} was not deleted. To delete it without being asked, add --yes.")
    result = delete(name, tracking_uri=tracking_uri, local_only=local_only, workspace=workspace)
    if json:
        print_json(result)
    else:
        show(f"Deleted {name}. `study stores --remove-unused` frees the features that no other study reads.")
