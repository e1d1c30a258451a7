from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from pipelines.errors import InputError
from study.commands.shared import JsonOption, WorkspaceOption, print_json
from study.options import DEFAULT_WORKSPACE
from study.terminal import agrees, show


def download(
    name: Annotated[str, Parameter(help="chbmit, siena or bonn.")],
    /,
    *,
    out: Annotated[Path | None, Parameter(help="The folder to fill. By default WORKSPACE/downloads/NAME.")] = None,
    subjects: Annotated[str | None, Parameter(help="Only these cases, separated by commas.")] = None,
    mirror: Annotated[str | None, Parameter(help="Another address that serves the same files.")] = None,
    yes: Annotated[bool, Parameter(help="Accept the size and the terms without being asked.")] = False,
    workspace: WorkspaceOption = DEFAULT_WORKSPACE,
    json: JsonOption = False,
) -> None:
    """Fetch a public dataset, resumably and verified."""
    from study.workflows.download import announce, fetch

    wanted, folder = announce(name, out, subjects, mirror, workspace)
    if not yes and not agrees("Download?"):
        raise InputError("Nothing was downloaded. To accept the size and the terms above, add --yes.")
    result = fetch(wanted, folder)
    if json:
        print_json(result)
    else:
        show(f"{result['files']} files verified, {result['fetched']} of them new. Use them with --data {folder}")
