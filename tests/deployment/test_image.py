"""infra/Dockerfile, built and run by Podman. Run by `make test-image`."""

import json
import os
import shutil
import subprocess

import pytest

from tests.cluster.lab import REPOSITORY
from tests.running import QUICK

pytestmark = pytest.mark.skipif(not (shutil.which("podman") and shutil.which("runc")), reason="needs Podman and runc")
IMAGE = "localhost/seizure-study-test"
# Podman's own defaults are above what some machines allow.
LIMITS = ("--ulimit=nofile=8192:8192", "--ulimit=nproc=8192:8192")


def podman(*arguments):
    done = subprocess.run(
        ["podman", "--runtime=runc", *map(str, arguments)], capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


@pytest.fixture(scope="module")
def in_image():
    """Runs a command in a new container that has no network."""
    base = ["--from", os.environ["BASE_IMAGE"]] if os.environ.get("BASE_IMAGE") else []
    recipe = ["--file", REPOSITORY / "infra" / "Dockerfile", "--tag", IMAGE]
    podman("build", "--network=host", "--isolation=chroot", *base, *recipe, REPOSITORY)
    return lambda *command: podman("run", "--rm", "--network=none", *LIMITS, "--shm-size=1g", IMAGE, *command)


def test_a_study_runs(in_image):
    result = json.loads(in_image("study", "launch", *QUICK, "--trials", 2, "--json"))
    assert (result["trials"]["failed"], result["best"]["test"]["auroc"] > 0.5) == (0, True)


def test_the_doctor_finds_nothing_wrong(in_image):
    assert json.loads(in_image("study", "doctor", "--json"))["ok"]


def test_it_has_torch_for_cuda_and_the_compiler_that_triton_needs(in_image):
    script = """
        python -c 'import torch, triton; print(torch.version.cuda)'; id -u; echo "$LD_LIBRARY_PATH"
        echo '#include <stdlib.h>' | gcc -shared -xc - -o /tmp/empty.so
    """
    assert in_image("bash", "-ec", script).split() == ["13.0", "1000", "/usr/local/nvidia/lib64"]
