"""How trials are spread over GPUs, which are only logical here."""

import itertools
import json
import subprocess
import sys

import pytest

from study.machines.capacity import Node, even_gpu_share, trials_that_fit, trials_that_gpus_hold
from study.machines.gpus import GpuError
from study.machines.scoring_device import scoring_device
from tests.running import PATIENCE_SECONDS

# Every trial waits until all have begun, so each has a slot of its own and no actor is reused.
PROGRAM = """
import json, sys, time
from pathlib import Path
from unittest import mock
from optuna.storages import InMemoryStorage
from study.machines.runtime import Runtime
from study.options import Cluster
from study.search.journal import Configuration
from study.search.trial_queue import TrialQueue

folder, cores = Path(sys.argv[1]), int(sys.argv[2])
queue = TrialQueue(InMemoryStorage(), "search", "auprc", 1)
queue.enqueue([Configuration({"number": number}) for number in range(cores)])
with Runtime(Cluster(), None, uses_gpu=True) as runtime:
    with (
        mock.patch.multiple("study.machines.local_ray", usable_cores=lambda: cores, gpus_on_offer=lambda: 4),
        mock.patch("study.machines.gpus.why_no_cuda", return_value=None),
    ):
        runtime.start()
    import ray
    from study.execution.tuner import run_trials, tune

    class NamesItsGpu(tune.Trainable):
        def setup(self, config, objective):
            pass

        def step(self):
            (folder / self.trial_id).touch()
            deadline = time.monotonic() + 200
            while len(list(folder.iterdir())) < cores and time.monotonic() < deadline:
                time.sleep(0.1)
            report = {"fold": 0, "pooled": {"auprc": 1}, "metrics": {}, "seconds": 0, "fits": 1, "node": ""}
            return {"outcome": json.dumps({"report": report | {"device": str(ray.get_gpu_ids()[0])}})}

    run_trials(runtime, None, [queue], trainable=NamesItsGpu)
print(json.dumps(sorted(trial.folds[0].device for trial in queue.finished)))
"""


def node(cores, gpus):
    return Node("", "", {"CPU": cores, "GPU": gpus}, "", False)


@pytest.mark.slow
def test_tune_puts_one_of_four_trials_on_each_of_four_gpus(tmp_path):
    command = [sys.executable, "-c", PROGRAM, tmp_path, "4"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_SECONDS)
    assert json.loads(done.stdout or "[]") == list("0123"), done.stderr


def test_however_ray_packs_them_no_gpu_has_two_trials_more_than_another():
    for cores, gpus in itertools.product(range(1, 65), range(1, 9)):
        share = even_gpu_share([node(cores, gpus)], 1, None, [])
        trials, each = trials_that_fit([node(cores, gpus)], 1, share), int(1 / share)
        assert trials >= each * gpus - 1 or each == 1
        assert trials > cores - gpus


@pytest.mark.parametrize(
    ("nodes", "cpus", "parallel_trials", "held", "share"),
    [
        ([(4, 4)], 1, None, [], 1),
        ([(32, 4)], 1, None, [], 0.125),
        ([(32, 4)], 4, None, [], 0.5),
        ([(32, 4)], 1, 8, [], 0.5),
        ([(32, 4)], 1, None, [26, 2, 26, 26], 0.5),
        ([(0, 1), (64, 0), (32, 4), (8, 2)], 1, None, [], 0.25),
        ([(8, 0)], 1, None, [], 0),
    ],
)
def test_the_share_follows_cores_memory_and_the_users_limit(nodes, cpus, parallel_trials, held, share):
    assert even_gpu_share([node(*each) for each in nodes], cpus, parallel_trials, held) == share


def test_memory_is_read_from_the_drivers_tool(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert trials_that_gpus_hold() == []
    (tool := tmp_path / "nvidia-smi").write_text("#!/bin/sh\necho 24564; echo 2048; echo '[N/A]'\n")
    tool.chmod(0o755)
    assert trials_that_gpus_hold() == [7, 1]


def test_a_gpu_that_fails_its_check_scores_nothing(monkeypatch):
    monkeypatch.setattr("study.machines.gpus.why_no_cuda", lambda: None)
    monkeypatch.setattr("study.machines.gpus.check_gpu", lambda: None)
    assert scoring_device() == "cuda"

    def fail():
        raise GpuError

    monkeypatch.setattr("study.machines.gpus.check_gpu", fail)
    assert scoring_device() == "cpu"
