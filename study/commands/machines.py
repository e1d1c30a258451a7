"""The commands on machines: doctor and node."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

from cyclopts import App, Parameter

from pipelines.errors import StudyError
from study.commands.shared import ConfigOption, JsonOption, WorkspaceOption, print_json
from study.options import DEFAULT_WORKSPACE, Cluster
from study.terminal import broken_at_spaces

if TYPE_CHECKING:
    from study.records.diagnosis import Check

WIDTH = 80
node = App(name="node", help="Run one node of a Ray cluster until it is stopped: a guarded `ray start`.")
Ip = Annotated[str | None, Parameter(help="The address at which other nodes reach this one.")]
Memory = Annotated[int | None, Parameter(help="The memory that this node may use, in MiB. By default the machine's.")]
FreePorts = Annotated[bool, Parameter(help="Let the system pick every port, so that clusters can share a machine.")]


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


@node.command
def head(
    *,
    port: Annotated[int, Parameter(help="The port that workers join.")] = 6379,
    dashboard_host: Annotated[str, Parameter(help="Where the dashboard and job server listen.")] = "127.0.0.1",
    cpus: Annotated[int, Parameter(help="Cores for trials. With none, the head is left to the driver.")] = 0,
    gpus: Annotated[int, Parameter(help="GPUs for trials.")] = 0,
    ip: Ip = None,
    memory_mb: Memory = None,
    free_ports: FreePorts = False,
) -> None:
    """Run the head."""
    from study.machines.ray_start import NodeOptions, run_head

    run_head(port, dashboard_host, NodeOptions(ip, cpus, gpus, memory_mb, free_ports))


@node.command
def worker(
    *,
    address: Annotated[str, Parameter(help="The head's HOST:PORT.")],
    wait: Annotated[float, Parameter(help="Seconds to wait for the head to appear.")] = 120,
    cpus: Annotated[int | None, Parameter(help="Cores for trials. By default all.")] = None,
    gpus: Annotated[int | None, Parameter(help="GPUs for trials. By default all.")] = None,
    ip: Ip = None,
    memory_mb: Memory = None,
    free_ports: FreePorts = False,
) -> None:
    """Run a worker."""
    from study.machines.ray_start import NodeOptions, run_worker

    run_worker(address, wait, NodeOptions(ip, cpus, gpus, memory_mb, free_ports))
