import json
import os
import subprocess
import sys

import psutil
import pytest

from tests.running import PATIENCE_SECONDS, survivors

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="workers are forked on Linux alone")

PROGRAM = """
import json, os, signal, sys, tempfile, psutil
from study.machines.local_ray import forked_workers, local_ray

class Actor:
    def describe(self):
        import numpy
        return {"draw": numpy.random.random(), "pid": os.getpid(), "parent": os.getppid()}

with tempfile.TemporaryDirectory() as folder, forked_workers():
    import ray
    (server,) = psutil.Process().children()
    if sys.argv[1] == "server":
        server.kill()
    with local_ray(2):
        actors = [ray.remote(num_cpus=0)(Actor).remote() for _ in range(2)]
        workers = ray.get([actor.describe.remote() for actor in actors])
        actors[0].__ray_terminate__.remote()
        while psutil.pid_exists(workers[0]["pid"]):
            pass
        assert os.path.exists(folder), "a worker ran the driver's exit handlers"
        family = [each.pid for each in psutil.Process().children(recursive=True)]
        print(json.dumps({"workers": workers, "server": server.pid, "family": family}), flush=True)
        if sys.argv[1] == "driver":
            os.kill(os.getpid(), signal.SIGKILL)
"""


@pytest.mark.parametrize("killed", ["driver", "server"])
def test_workers_come_from_the_server_while_it_lives_and_nothing_outlives_the_driver(killed):
    environment = os.environ | {"RAY_RUNTIME_ENV_HOOK": "a.hook.that.is.never.loaded"}
    command = [sys.executable, "-c", PROGRAM, killed]
    done = subprocess.run(command, capture_output=True, text=True, env=environment, timeout=PATIENCE_SECONDS)
    assert done.stdout, done.stderr
    seen = json.loads(done.stdout)
    assert [worker["parent"] == seen["server"] for worker in seen["workers"]] == [killed != "server"] * 2
    assert len({worker["draw"] for worker in seen["workers"]}) == 2
    assert survivors([each for each in psutil.process_iter() if each.pid in seen["family"]], 60) == []


def test_a_process_that_has_used_torch_is_not_forked():
    import torch  # noqa: F401

    from study.machines.fork_server import worker_prefix
    from study.machines.local_ray import forked_workers

    with forked_workers():
        assert worker_prefix() is None
