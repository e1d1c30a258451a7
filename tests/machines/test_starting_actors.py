import subprocess
import sys

import pytest

from tests.running import PATIENCE_SECONDS

pytestmark = pytest.mark.slow

# The second actor's start lasts until 20 trials have come and gone on the first.
PROGRAM = """
import json, os, sys, time
from pathlib import Path
from unittest import mock
from optuna.storages import InMemoryStorage
from study.machines.runtime import Runtime
from study.options import Cluster
from study.search.journal import Configuration
from study.search.trial_queue import TrialQueue

folder = Path(sys.argv[1])
queue = TrialQueue(InMemoryStorage(), "search", "auprc", 1)
queue.enqueue([Configuration({"number": number}) for number in range(60)])
with Runtime(Cluster(), None, uses_gpu=False) as runtime:
    with mock.patch("study.machines.local_ray.usable_cores", return_value=2):
        runtime.start()
    from ray import tune
    from study.execution.tuner import run_trials

    def wait_for(pattern, count):
        deadline = time.monotonic() + 60
        while len(list(folder.glob(pattern))) < count and time.monotonic() < deadline:
            time.sleep(0.02)

    class SlowToStart(tune.Trainable):
        def setup(self, config, objective):
            (folder / f"began-{os.getpid()}").touch()
            try:
                (folder / "first").touch(exist_ok=False)
                wait_for("began-*", 2)
            except FileExistsError:
                wait_for("step-*", 20)

        def reset_config(self, config):
            return True

        def step(self):
            (folder / f"step-{time.time_ns()}").touch()
            time.sleep(0.05)
            report = {"pooled": {"auprc": 1}, "metrics": {}, "seconds": 0, "fits": 1, "device": "cpu"}
            return {"outcome": json.dumps({"report": report | {"fold": 0, "node": str(os.getpid())}})}

    run_trials(runtime, None, [queue], trainable=SlowToStart)
print(len(queue.finished), len({trial.folds[0].node for trial in queue.finished}), len(list(folder.glob("began-*"))))
"""


def test_an_actor_that_is_starting_is_not_killed_when_another_comes_free(tmp_path):
    command = [sys.executable, "-c", PROGRAM, tmp_path]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_SECONDS)
    assert done.stdout.split() == ["60", "2", "2"], done.stderr
