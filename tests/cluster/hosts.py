"""Machines made of namespaces, on a network with no route out. Nothing of them is visible from outside."""

import contextlib
import ctypes
import os
import shlex
import subprocess
from pathlib import Path

import psutil

CLONE_NEWNET = 0x40000000


class Host:
    """Its first process waits on a pipe from pytest, so the whole host ends when pytest does."""

    def __init__(self, name, within=None):
        self.name, self.started = name, []
        namespaces = ["--net", "--mount", "--uts"] + (["--pid", "--kill-child", "--mount-proc"] if within else [])
        command = [*(within.prefix if within else []), "unshare", *namespaces, "bash", "-c", "echo; cat; true"]
        self._keeper = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        assert self._keeper.stdout.readline(), "unshare failed"
        self.pid = psutil.Process(self._keeper.pid).children()[0].pid if within else self._keeper.pid
        self.prefix = ["nsenter", f"--target={self.pid}", "--net", "--mount", "--uts", *(["--pid"] if within else [])]
        self.environment, self.folder = {"PATH": os.environ["PATH"]}, Path("/")
        self.shell(f"ip link set lo up && hostname {name}")

    def shell(self, script):
        subprocess.run([*self.prefix, "bash", "-ec", script], check=True, timeout=60)

    def start(self, arguments, log, **variables):
        """Runs in the background, and writes all its output to the file `log`."""
        with log.open("w") as output:
            process = subprocess.Popen(
                [*self.prefix, "env", f"--chdir={self.folder}", *map(str, arguments)],
                env=self.environment | variables,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
            )
        process.log = log
        self.started.append(process)
        return process

    def mount_over(self, target, source=None):
        """On this host alone, `target` shows `source`, or else an empty folder."""
        how = ["--bind", str(source)] if source else ["-t", "tmpfs", "empty"]
        self.shell(shlex.join(["mount", *how, str(target)]))

    def path(self, path):
        """`path` as this host sees it."""
        return Path(f"/proc/{self.pid}/root{path}")

    @contextlib.contextmanager
    def network(self):
        """Within the block, this thread's loopback is the host's."""
        setns = ctypes.CDLL(None).setns
        with Path("/proc/thread-self/ns/net").open() as own, Path(f"/proc/{self.pid}/ns/net").open() as other:
            assert setns(other.fileno(), CLONE_NEWNET) == 0
            try:
                yield
            finally:
                assert setns(own.fileno(), CLONE_NEWNET) == 0

    def listens(self, port):
        tables = (Path(f"/proc/{self.pid}/net/{name}") for name in ("tcp", "tcp6"))
        rows = [line.split() for table in tables if table.exists() for line in table.read_text().splitlines()]
        return any(row[1].endswith(f":{port:04X}") and row[3] == "0A" for row in rows)

    def attempts_to_leave(self):
        """How often the kernel has refused an address for lack of a route."""
        names, values = (line.split() for line in Path(f"/proc/{self.pid}/net/snmp").read_text().splitlines()[:2])
        return int(values[names.index("OutNoRoutes")])

    def power_off(self):
        self._keeper.stdin.close()
        for process in (*self.started, self._keeper):
            process.wait(60)
        self._keeper.stdout.close()


def kill_tree(process):
    """SIGKILL for what `Host.start` started, and for everything below it."""
    for child in psutil.Process(process.pid).children(recursive=True):
        with contextlib.suppress(psutil.NoSuchProcess):
            child.kill()
    process.wait(60)


class Switch(Host):
    def __init__(self):
        super().__init__("switch")
        self.shell("ip link add name lan type bridge && ip link set lan up")
        self._ports = 0

    def plug(self, name, address):
        host = Host(name, within=self)
        self._ports += 1
        port = f"port{self._ports}"
        self.shell(
            f"ip link add name {port} type veth peer name eth0 netns {host.pid}; ip link set {port} master lan up"
        )
        host.shell(f"ip address add {address}/24 dev eth0; ip link set eth0 up")
        return host
