"""infra/Dockerfile and an entry for SzCORE, built and run by Podman. Run by `make test-image`."""

import json
import os
import shutil
import subprocess

import pytest

from study import api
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


def build(tag, dockerfile, folder):
    base = ["--from", os.environ["BASE_IMAGE"]] if os.environ.get("BASE_IMAGE") else []
    podman("build", "--network=host", "--isolation=chroot", *base, "--file", dockerfile, "--tag", tag, folder)


@pytest.fixture(scope="module")
def in_image():
    """Runs a command in a new container that has no network."""
    build(IMAGE, REPOSITORY / "infra" / "Dockerfile", REPOSITORY)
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


def test_an_entry_for_szcore_scores_a_file_offline_as_its_user(finished_study, cohort, tmp_path):
    entry, output, recording = tmp_path / "entry", tmp_path / "output", cohort / "sim01" / "sim01_01.edf"
    api.export("first", entry, szcore=True, workspace=finished_study.workspace)
    api.predict("first", recording, tmp_path / "predicted", workspace=finished_study.workspace)
    build(f"{IMAGE}-szcore", entry / "Dockerfile", entry)
    output.mkdir()
    output.chmod(0o777)
    volumes = "--volume", f"{recording.parent}:/data:ro", "--volume", f"{output}:/output"
    names = "--env", f"INPUT={recording.name}", "--env", "OUTPUT=two words.tsv"
    podman("run", "--rm", "--network=none", *LIMITS, *volumes, *names, f"{IMAGE}-szcore")
    assert (output / "two words.tsv").read_text() == (tmp_path / "predicted" / "sim01_01_events.tsv").read_text()
    assert podman("run", "--rm", "--network=none", *LIMITS, f"{IMAGE}-szcore", "id", "-u").strip() == "10001"
