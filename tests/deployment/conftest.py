import os
import subprocess
import sys
from pathlib import Path

import pytest

from study.machines.network import SILENT
from tests.cluster.hosts import Switch


class Network:
    """Hosts of these names, on a network with no route out. Each has its own temporary folder, /run and home."""

    def __init__(self, root, names):
        self.root, self.switch, self.hosts, self.logs = root, Switch(), {}, 0
        addresses = {name: f"10.78.0.{number}" for number, name in enumerate(names, 1)}
        (root / "hosts").write_text(
            "127.0.0.1 localhost\n" + "".join(f"{at} {name}\n" for name, at in addresses.items())
        )
        (root / "resolv.conf").write_text("nameserver 127.0.0.1\n")
        for name, address in addresses.items():
            host = self.hosts[name] = self.switch.plug(name, address)
            host.folder = root / name
            host.folder.mkdir()
            host.mount_over("/etc/hosts", root / "hosts")
            host.mount_over("/etc/resolv.conf", root / "resolv.conf")
            host.shell("mount -t tmpfs -o mode=1777 scratch /mnt; mount -t tmpfs -o mode=755 run /run")
            host.environment = SILENT | {
                "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
                "HOME": str(host.folder),
                "TMPDIR": "/mnt",
                "RAY_TMPDIR": "/mnt",
                "MPLCONFIGDIR": str(root / "matplotlib"),
                "PYTHONUNBUFFERED": "1",
            }

    def start(self, name, arguments, **variables):
        self.logs += 1
        return self.hosts[name].start(arguments, self.root / f"{self.logs:03}-{name}.log", **variables)

    def close(self):
        for host in (*self.hosts.values(), self.switch):
            host.power_off()


@pytest.fixture(scope="module")
def network(request, tmp_path_factory):
    """Of the hosts that the module names in HOSTS."""
    if sys.platform != "linux" or subprocess.run(["unshare", "--net", "--mount", "true"], check=False).returncode:
        pytest.skip("the hosts are made of Linux namespaces, which needs root")
    network = Network(tmp_path_factory.mktemp("network"), request.module.HOSTS)
    yield network
    network.close()
