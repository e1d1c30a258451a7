from typing import Annotated

from cyclopts import App, Parameter

node = App(name="node", help="Run one node of a Ray cluster until it is stopped: a guarded `ray start`.")

Ip = Annotated[str | None, Parameter(help="The address at which other nodes reach this one.")]
Memory = Annotated[int | None, Parameter(help="The memory that this node may use, in MiB. By default the machine's.")]
FreePorts = Annotated[bool, Parameter(help="Let the system pick every port, so that clusters can share a machine.")]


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
