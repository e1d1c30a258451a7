"""The services of infra/compose.yaml, each on a host of its own and started by the command that the file gives it."""

import itertools
import json
import os
import re
import secrets
import shutil
import sys
from pathlib import Path

import yaml

from pipelines.datasets.simulated import Cohort, write_cohort
from study.machines.network import SILENT
from tests.cluster.hosts import Switch
from tests.running import PATIENCE_SECONDS, assert_records_agree, wait_until

REPOSITORY = Path(__file__).parents[2]
SERVICES = yaml.safe_load((REPOSITORY / "infra" / "compose.yaml").read_text())["services"]
ADDRESSES = {
    name: f"10.77.0.{number}"
    for number, name in enumerate(
        ("postgres", "storage", "mlflow", "head", "worker1", "worker2", "laptop", "worker3", "worker4"), 1
    )
}
WORKERS = ("worker1", "worker2")
SECRETS = ("RAY_AUTH_TOKEN", "AWS_SECRET_ACCESS_KEY", "POSTGRES_PASSWORD")
# Large enough for three parts in a store, so that building it can be spread.
COHORT = Cohort(people=8, recordings=1, seconds=600, channels=12, sampling_rate=256)
METHOD = """
format: 1
class: faulty.py:Faulty
parameters:
  views: bands
  frame_seconds: 1
  window_seconds: 2
  depth: 1
  filters: 8
  stream_width: 16
  shared_width: 32
  dropout: 0.2
  l2: 0.001
  optimizer: adam
  learning_rate: {reference: 0.01, range: [0.001, 0.1], log: true}
  batch_size: 32
  steps: 20
"""


def postgres_programs():
    return max(Path("/usr/lib/postgresql").glob("*/bin"), default=None)


def finish(process, expect=0):
    """The output of a process from `Host.start`, once it has ended with that code."""
    code = process.wait(PATIENCE_SECONDS)
    output = process.log.read_text()
    assert code == expect, output
    assert "Traceback" not in output, output
    return output


def error_message(process, expect):
    (message,) = re.findall(r"^Error: .*", finish(process, expect), re.MULTILINE)
    return message


class Lab:
    def __init__(self, root):
        self.root, self.hosts, self.running = root, {}, {}
        self.private, self.shared, self.logs = root / "private", root / "shared", root / "logs"
        self.workspace, self.recordings = self.private / "workspace", self.private / "recordings"
        self.controls = root / "controls"
        self.variables = {name: secrets.token_hex(16) for name in (*SECRETS, "AWS_ACCESS_KEY_ID")}
        self._numbers = itertools.count()
        self.switch = Switch()

    def open(self):
        for folder in (self.private, self.shared, self.logs, self.controls):
            folder.mkdir()
        for package in ("pipelines", "search_spaces", "study"):
            shutil.copytree(REPOSITORY / package, self.root / "code" / package)
        names = "".join(f"{address} {name}\n" for name, address in ADDRESSES.items())
        (self.root / "hosts").write_text(f"127.0.0.1 localhost\n{names}")
        (self.root / "resolv.conf").write_text("nameserver 127.0.0.1\n")
        self.switch.shell(f"mount -t tmpfs -o size=40m shared {self.shared}")
        self._start_postgres()
        self._plug("storage")
        self.running["storage"] = self.start("storage", ["moto_server", "--host=0.0.0.0", "--port=7070"])
        self._plug("mlflow", "mlflow")
        self._plug("laptop", "head")
        self._wait_for("postgres", 5432)
        self.start_mlflow()
        self.start_cluster()
        write_cohort(self.recordings, COHORT)
        shutil.copy(Path(__file__).with_name("faulty.py"), self.private)
        (self.private / "faulty.yaml").write_text(METHOD)
        self._wait_for("storage", 7070)
        finish(self.start("laptop", SERVICES["bucket"]["command"]))
        self.wait_until_ready()

    def close(self):
        for host in (*self.hosts.values(), self.switch):
            host.power_off()

    def _plug(self, name, service=None):
        host = self.hosts[name] = self.switch.plug(name, ADDRESSES[name])
        host.folder = self.root / "disks" / f"{name}-{next(self._numbers)}"
        host.folder.mkdir(parents=True)
        host.mount_over("/etc/hosts", self.root / "hosts")
        host.mount_over("/etc/resolv.conf", self.root / "resolv.conf")
        host.mount_over("/mnt", host.folder)  # a short path, for Ray's sockets
        if name not in ("head", "laptop"):
            host.mount_over(self.private)
        environment = SERVICES[service]["environment"] if service else {}
        host.environment = {
            **{name: value for name, value in os.environ.items() if name.startswith(("OPENBLAS", "LD_LIBRARY"))},
            # The image sets these too, but a node must be silent without them.
            **({} if service in ("head", "worker") else SILENT | {"AWS_EC2_METADATA_DISABLED": "true"}),
            **{
                name: re.sub(r"\$\{(\w+):\?\}", lambda match: self.variables[match[1]], value)
                for name, value in environment.items()
            },
            "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
            "PYTHONPATH": str(self.root / "code"),
            "HOME": str(host.folder),
            "TMPDIR": "/mnt",
            "RAY_TMPDIR": "/mnt",
            "PYTHONUNBUFFERED": "1",
            "MPLCONFIGDIR": str(self.root / "matplotlib"),
            "FAULT_CONTROLS": str(self.controls),
        }
        return host

    def start(self, name, arguments, **variables):
        return self.hosts[name].start(arguments, self.logs / f"{next(self._numbers):03}-{name}.log", **variables)

    def _wait_for(self, name, port):
        self.wait_until(lambda: self.hosts[name].listens(port), self.running[name])

    def wait_until(self, condition, process):
        def met():
            assert process.poll() is None, process.log.read_text()
            return condition()

        wait_until(met)

    def _start_postgres(self):
        self._plug("postgres", "postgres").shell("mount -t tmpfs -o mode=1777 data /mnt")
        script = f"""
            cd /mnt; PATH={postgres_programs()}:$PATH
            initdb --no-sync --auth=scram-sha-256 --username="$POSTGRES_USER" --pwfile=<(echo "$POSTGRES_PASSWORD") data
            echo "host all all samenet scram-sha-256" >>data/pg_hba.conf
            echo "CREATE DATABASE $POSTGRES_USER" | postgres --single -D data postgres
            exec postgres -D data -h 0.0.0.0 -k /mnt
        """
        as_user = ["setpriv", "--reuid=postgres", "--regid=postgres", "--clear-groups"]
        self.running["postgres"] = self.start("postgres", [*as_user, "bash", "-ec", script])

    def start_mlflow(self):
        self.running["mlflow"] = self.start("mlflow", SERVICES["mlflow"]["command"])

    def start_worker(self, name):
        self._plug(name, "worker")
        self.running[name] = self.start(name, [*SERVICES["worker"]["command"], "--cpus", 3, "--gpus", 1])

    def start_cluster(self, workers=WORKERS):
        self._plug("head", "head")
        self.running["head"] = self.start("head", SERVICES["head"]["command"])
        for name in workers:
            self.start_worker(name)

    def power_off(self, *names):
        for name in names:
            self.hosts.pop(name).power_off()

    def wait_until_ready(self):
        for name in self.hosts.keys() - {"postgres", "storage", "laptop"}:
            process, words = self.running[name], "startup complete" if name == "mlflow" else "runtime started"
            self.wait_until(lambda words=words, process=process: words in process.log.read_text(), process)

    def study_options(self, name, trials):
        return [
            *("--method", self.private / "faulty.yaml", "--data", self.recordings, "--workspace", self.workspace),
            *("--folds", 3, "--name", name, "--trials", trials),
        ]

    def submit(self, name, trials, *options):
        """As `docker compose run launch` does."""
        return self.start("laptop", [*SERVICES["launch"]["entrypoint"], *self.study_options(name, trials), *options])

    def launch(self, name, trials, *options, storage="s3://study/shared", on="head", **variables):
        usual = {"--address": "head:6379", "--storage": storage, "--tracking-uri": "http://mlflow:5000"}
        cluster = [word for flag, value in usual.items() if flag not in options for word in (flag, value)]
        return self.start(on, ["study", "launch", *cluster, *self.study_options(name, trials), *options], **variables)

    def result(self, name):
        return json.loads((self.workspace / "studies" / name / "result.json").read_text())

    def assert_records_agree(self, name, trials):
        with self.hosts["mlflow"].network():
            assert_records_agree(self.workspace, name, trials, "http://127.0.0.1:5000")

    def storage_requests(self, method):
        """(host, key) for each request that the object store has served."""
        names = {address: name for name, address in ADDRESSES.items()}
        pattern = rf'^([\d.]+) .*?{method} /study/([^\s?]+) HTTP/1.1.*?" 20\d'
        found = re.findall(pattern, self.running["storage"].log.read_text(), re.MULTILINE)
        return [(names[address], key) for address, key in found]
