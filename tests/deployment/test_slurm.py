"""infra/study.sbatch under a real Slurm of two nodes. Run by `make test-slurm`."""

import json
import re
import secrets
import shutil

import psutil
import pytest

from tests.cluster.lab import REPOSITORY, finish
from tests.running import QUICK, assert_records_agree, wait_until

pytestmark = pytest.mark.skipif(not shutil.which("slurmctld"), reason="needs Debian's slurm-wlm and munge")
HOSTS = ("node1", "node2")
# The nodes claim more than this machine has. Their GPUs are only names.
CONFIGURATION = """
ClusterName=test
SlurmctldHost=node1
SlurmUser=root
StateSaveLocation=/mnt/state
SlurmdSpoolDir=/mnt/spool
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
GresTypes=gpu
NodeName=node[1-2] CPUs=16 RealMemory=70000 Gres=gpu:2
PartitionName=all Nodes=ALL Default=YES
"""


class Slurm:
    def __init__(self, network, cohort):
        self.network, self.cohort, self.workspace = network, cohort, network.root / "workspace"

    def run(self, *command):
        return finish(self.network.start("node1", command))

    def submit(self, name, trials, *slurm_options):
        study = [*QUICK, "--trials", trials, "--name", name, "--data", self.cohort, "--workspace", self.workspace]
        script = [REPOSITORY / "infra" / "study.sbatch", "--storage", self.network.root / "shared", *study]
        return self.run("sbatch", "--parsable", "--cpus-per-task=1", *slurm_options, *script).strip()

    def field(self, job, name):
        return re.search(rf"\b{name}=(\S+)", self.run("scontrol", "show", "job", job))[1]

    def output(self, job):
        path = self.network.hosts["node1"].folder / f"slurm-{job}.out"
        return path.read_text() if path.exists() else ""

    def wait_for(self, job, state):
        self.run("bash", "-c", f"timeout 500 bash -c 'while [[ $(squeue -h -j {job}) ]]; do sleep 1; done'")
        assert self.field(job, "JobState") == state, self.output(job)

    def finished_folds(self, name):
        journal = self.workspace / "studies" / name / "state" / "optuna.log"
        return journal.read_text().count('"fold ') if journal.exists() else 0

    def raylets(self):
        ours = psutil.Process(self.network.switch.pid).parent().children(recursive=True)
        return [
            process for process in psutil.process_iter(["name"]) if process.info["name"] == "raylet" and process in ours
        ]

    def assert_clean(self, job, nodes=HOSTS):
        wait_until(lambda: not self.raylets())
        assert [path for name in nodes for path in self.network.hosts[name].path("/mnt").glob(f"ray-{job}-*")] == []


@pytest.fixture(scope="module")
def slurm(network, cohort):
    folder, key = network.root / "etc", secrets.token_hex(32)
    folder.mkdir()
    (folder / "slurm.conf").write_text(CONFIGURATION)
    (folder / "gres.conf").write_text("Name=gpu File=/dev/null\nName=gpu File=/dev/zero\n")
    (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
    for name, host in network.hosts.items():
        host.environment["SLURM_CONF"] = str(folder / "slurm.conf")
        host.shell(f"mkdir /run/munge /mnt/state /mnt/spool; (umask 077; echo {key} >/run/munge/key)")
        files = ["--key-file=/run/munge/key", "--seed-file=/run/munge/seed"]
        network.start(name, ["munged", "--foreground", "--force", *files])
        wait_until(host.path("/run/munge/munge.socket.2").exists)
    network.start("node1", ["slurmctld", "-D"])
    for name in HOSTS:
        network.start(name, ["slurmd", "-D"])
    slurm = Slurm(network, cohort)
    slurm.run("timeout", 60, "bash", "-c", "until [[ $(sinfo -h -o '%D %t') == '2 idle' ]]; do sleep 1; done")
    return slurm


def test_a_cancelled_study_is_finished_by_the_next_job(slurm):
    job = slurm.submit("cancelled", 400)
    wait_until(lambda: slurm.finished_folds("cancelled") >= 4 or "Error" in slurm.output(job))
    assert slurm.field(job, "MinMemoryNode") == "32G", slurm.output(job)
    sizes = [re.search(r"--object_store_memory=(\d+)", " ".join(each.cmdline()))[1] for each in slurm.raylets()]
    assert sorted(round(int(size) / 2**30, 1) for size in sizes) == [1.6, 4.8, 4.8]
    slurm.run("scancel", job)
    slurm.wait_for(job, "CANCELLED")
    slurm.assert_clean(job, ["node1"])
    journal = (slurm.workspace / "studies" / "cancelled" / "state" / "optuna.log").read_text()
    trials = journal.count('"op_code":4') + 2
    assert trials < 400

    job = slurm.submit("cancelled", trials)
    slurm.wait_for(job, "COMPLETED")
    assert (slurm.workspace / "studies" / "cancelled" / "state" / "optuna.log").read_text().startswith(journal)
    assert_records_agree(slurm.workspace, "cancelled", trials)
    slurm.assert_clean(job)


def test_two_jobs_share_a_first_node(slurm):
    jobs = {name: slurm.submit(name, 4, "--nodes=1", "--nodelist=node1", "--mem=6G") for name in ("one", "other")}
    wait_until(lambda: len(slurm.raylets()) == 4 or any("Error" in slurm.output(job) for job in jobs.values()))
    for name, job in jobs.items():
        slurm.wait_for(job, "COMPLETED")
        assert json.loads((slurm.workspace / "studies" / name / "result.json").read_text())["trials"]["failed"] == 0
        assert_records_agree(slurm.workspace, name, 4)
    for job in jobs.values():
        slurm.assert_clean(job)
