from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from pipelines.errors import StudyError
from study.commands.shared import ConfigOption, JsonOption, WorkspaceOption, print_json
from study.options import DEFAULT_WORKSPACE, Cluster
from study.terminal import broken_at_spaces

if TYPE_CHECKING:
    from study.records.diagnosis import Check

WIDTH = 80


def _print_checks(title: str, checks: Sequence["Check"]) -> None:
    print(title)
    for check in checks:
        lead = f"  {'ok' if check.ok else 'FAIL':<5}{check.name:<16}"
        print(*broken_at_spaces(lead + check.detail, WIDTH, " " * len(lead)), sep="\n")


def doctor(
    *,
    address: Annotated[str | None, Parameter(help="A running Ray cluster. By default this machine alone.")] = None,
    storage: Annotated[str | None, Parameter(help="A shared folder or s3://bucket/prefix to try on each node.")] = None,
    tracking_uri: Annotated[str | None, Parameter(help="An MLflow server to try.")] = None,
    config: ConfigOption = None,
    workspace: WorkspaceOption = DEFAULT_WORKSPACE,
    json: JsonOption = False,
) -> None:
    """Try each machine, its GPUs, the storage and MLflow. The output suits a bug report."""
    from study.records.diagnosis import Check
    from study.workflows.doctor import diagnose
    from study.workspace import Workspace

    found = diagnose(Cluster(address=address, storage=storage, tracking_uri=tracking_uri), Workspace(workspace))
    if json:
        print_json(found.to_dict())
    else:
        _print_checks("This command", found.checks)
        for node in found.nodes:
            listed = ", ".join(map(" ".join, node.versions.items()))
            versions = [Check(name="versions", ok=True, detail=listed)] if listed and address else []
            _print_checks(f"\nNode {node.name}", [*versions, *node.checks])
    if not found.ok:
        raise StudyError("Some checks failed. Each says why.")
