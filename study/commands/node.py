from typing import Annotated

from cyclopts import App, Parameter

node = App(name="node", help="Run one node of a Ray cluster until it is stopped: a guarded `ray start`.")

Ip = Annotated[str | None, Parameter(help="The address at which other nodes reach this one.")]


@node.command
def head(
    *,
    port: Annotated[int, Parameter(help="The port that workers join.")] = 6379,
    dashboard_host: Annotated[str, Parameter(help="Where the dashboard and job server listen.")] = "127.0.0.1",
    cpus: Annotated[int, Parameter(help="Cores for trials. With none, the head is left to the driver.")] = 0,
    gpus: Annotated[int, Parameter(help="GPUs for trials.")] = 0,
    ip: Ip = None,
) -> None:
    """Run the head."""
    from study.machines.ray_start import run_head

    run_head(port, dashboard_host, ip, cpus, gpus)


@node.command
def worker(
    *,
    address: Annotated[str, Parameter(help="The head's HOST:PORT.")],
    wait: Annotated[float, Parameter(help="Seconds to wait for the head to appear.")] = 120,
    cpus: Annotated[int | None, Parameter(help="Cores for trials. By default all.")] = None,
    gpus: Annotated[int | None, Parameter(help="GPUs for trials. By default all.")] = None,
    ip: Ip = None,
) -> None:
    """Run a worker."""
    from study.machines.ray_start import run_worker

    run_worker(address, wait, ip, cpus, gpus)
