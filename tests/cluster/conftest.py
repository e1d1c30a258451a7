import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.cluster.lab import Lab, finish, postgres_programs


class Controls:
    """The test's end of faulty.py."""

    def __init__(self, folder):
        self.folder = folder
        for path in folder.iterdir():
            path.unlink()

    def arm(self, *faults):
        for fault in faults:
            (self.folder / fault).touch()

    def disarm(self, fault):
        (self.folder / fault).unlink()

    def events(self, kind):
        path = self.folder / "events"
        lines = path.read_text().split("\n")[:-1] if path.exists() else []
        return [event for event in map(json.loads, lines) if event["event"] == kind]


@pytest.fixture(scope="session")
def lab(tmp_path_factory):
    if sys.platform != "linux" or os.geteuid() != 0:
        pytest.skip("the test cluster is made of Linux namespaces, which needs root")
    if not (postgres_programs() and shutil.which("ip") and Path(sys.executable).with_name("moto_server").exists()):
        pytest.skip("run .ci/install-cluster-tools first")
    if subprocess.run(["unshare", "--net", "--mount", "true"], check=False).returncode:
        pytest.skip("this root may not make namespaces")
    lab = Lab(tmp_path_factory.mktemp("lab"))
    try:
        lab.open()
        yield lab
    finally:
        lab.close()


@pytest.fixture
def controls(lab):
    return Controls(lab.controls)


@pytest.fixture(scope="session")
def local_reference(lab):
    """The reference trial's figures from a launch with no cluster options at all."""
    Controls(lab.controls)
    finish(lab.start("laptop", ["study", "launch", *lab.study_options("local", 1)]))
    return lab.result("local")["reference"]
