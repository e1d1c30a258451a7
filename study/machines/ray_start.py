"""`ray start`, with token authentication on and without its calls to the outside."""

import contextlib
import importlib.util
import ipaddress
import os
import site
import socket
import time
from collections.abc import Iterator
from dataclasses import dataclass
from unittest import mock

from pipelines.errors import InputError, StudyError
from study.machines import ray_internals
from study.machines.joined_ray import check_head, has_token, token_file, why_unreachable
from study.machines.local_ray import gpus_on_offer
from study.machines.network import silence_libraries
from study.machines.temporary import temporary_folder

LEAST_MEMORY_MB = 1000
OBJECT_STORE_SHARE = 0.2
# With 0, the system picks a free port.
NODE_PORTS = ("min-worker", "max-worker", "dashboard-agent-listen")


@dataclass(frozen=True)
class NodeOptions:
    """What a node offers, and where it listens."""

    ip: str | None
    cpus: int | None
    gpus: int | None
    memory_mb: int | None
    free_ports: bool

    def flags(self) -> list[str]:
        amounts = {"cpus": self.cpus, "gpus": gpus_on_offer() if self.gpus is None else self.gpus}
        for name, amount in amounts.items():
            if amount is not None and amount < 0:
                raise InputError(f"--{name} is {amount}. Give 0 or more.")
        flags = [f"--num-{name}={amount}" for name, amount in amounts.items() if amount is not None]
        if self.memory_mb is not None:
            if self.memory_mb < LEAST_MEMORY_MB:
                raise InputError(f"--memory-mb is {self.memory_mb}. Give {LEAST_MEMORY_MB} or more.")
            store = int(self.memory_mb * 2**20 * OBJECT_STORE_SHARE)
            flags += [f"--object-store-memory={store}", f"--memory={self.memory_mb * 2**20 - store}"]
        if ip := self.ip or _own_address():
            flags.append(f"--node-ip-address={ip}")
        return flags + [f"--{name}-port=0" for name in NODE_PORTS if self.free_ports]


def _guard_environment() -> None:
    silence_libraries()
    os.environ["RAY_AUTH_MODE"] = "token"
    if not has_token():
        raise InputError(
            f"A node needs the cluster's token, in RAY_AUTH_TOKEN or in the file {token_file()}. "
            "`openssl rand -hex 32` makes one; give every node the same."
        )
    if not os.environ.get("RAY_AUTH_TOKEN"):
        os.environ["RAY_AUTH_TOKEN_PATH"] = str(token_file().absolute())
    if importlib.util.find_spec("aiohttp_cors") is None:
        raise InputError("A node needs Ray's job server: pip install '.[cluster]' in this project's folder.")
    ray_internals.check_private_names()


def _own_address() -> str | None:
    """What this machine's name stands for, unless that is loopback; then Ray takes the default route's address."""
    try:
        address = socket.gethostbyname(socket.gethostname())
    except OSError:
        return None
    return None if ipaddress.ip_address(address).is_loopback else address


def _free_port() -> int:
    """For the one server of Ray's that does not take 0."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


@contextlib.contextmanager
def _quiet_api_server() -> Iterator[None]:
    """Give Ray's API server a HOME with a cluster configuration, without which it asks cloud metadata addresses.

    It alone gets such a HOME, so jobs and trials still find the user's files.
    """
    with temporary_folder("study-node-") as home:
        (home / "ray_bootstrap_config.yaml").write_text("{}\n")
        with ray_internals.wrapped_api_server(
            lambda: mock.patch.dict(os.environ, HOME=str(home), PYTHONUSERBASE=site.getuserbase())
        ):
            yield


def _ray_start(flags: list[str]) -> None:
    from ray.scripts.scripts import start

    # Detecting a TPU asks a metadata address.
    flags += ['--resources={"TPU": 0}', "--disable-usage-stats", "--block"]
    with _quiet_api_server():
        try:
            start.main(flags, "ray start", standalone_mode=False)
        except (RuntimeError, ValueError, OSError) as error:
            raise StudyError(f"Ray did not start: {' '.join(str(error).split())[:500]}") from None


def run_head(port: int, dashboard_host: str, options: NodeOptions) -> None:
    """Run a cluster's head until it is stopped."""
    _guard_environment()
    if options.free_ports:
        ports = ["--port=0", "--dashboard-port=0", f"--ray-client-server-port={_free_port()}"]
    elif not 0 < port < 2**16:
        raise InputError(f"--port is {port}. Give 1 to 65535.")
    elif why_unreachable(f"{options.ip or _own_address() or '127.0.0.1'}:{port}") is None:
        raise InputError(f"--port {port} is in use, perhaps by another head. Stop that, or give --free-ports.")
    else:
        ports = [f"--port={port}"]
    _ray_start(["--head", *ports, f"--dashboard-host={dashboard_host}", *options.flags()])


def run_worker(address: str, wait_seconds: float, options: NodeOptions) -> None:
    """Join the head at `address` as a worker node, until it is stopped."""
    _guard_environment()
    flags, deadline = options.flags(), time.monotonic() + wait_seconds
    while why_unreachable(address) and time.monotonic() < deadline:
        time.sleep(0.5)
    check_head(address)
    _ray_start([f"--address={address}", *flags])
