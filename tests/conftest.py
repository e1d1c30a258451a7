import json
import os
from pathlib import Path
from typing import NamedTuple

import pytest
import torch
from filelock import FileLock
from threadpoolctl import threadpool_limits

from pipelines.datasets.simulated import Cohort, write_cohort
from pipelines.datasets.simulated.detection import WardCohort
from pipelines.garbage_collection import collect_rarely
from study.machines.network import silence_libraries
from tests.running import QUICK, run_study

silence_libraries()
collect_rarely()


def pytest_collection_modifyitems(items):
    for item in items:
        if {"finished_study", "auto", "ward"} & set(item.fixturenames):  # they launch a study
            item.add_marker(pytest.mark.slow)


@pytest.fixture(autouse=True, scope="session")
def one_thread():
    """As in a trial. On arrays this small, more threads only wait for each other."""
    torch.set_num_threads(1)
    with threadpool_limits(1):
        yield


class Finished(NamedTuple):
    workspace: Path
    result: dict

    @property
    def folder(self):
        return self.workspace / "studies" / self.result["name"]


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("STUDY_TEST_DATA")
    if not folder:
        pytest.skip("STUDY_TEST_DATA does not name a folder of real EEG")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def made_once(tmp_path_factory):
    """`made_once(name, make)` is a folder that `make` fills once for all of pytest's processes."""
    root = tmp_path_factory.getbasetemp()
    root = root.parent if "PYTEST_XDIST_WORKER" in os.environ else root

    def folder(name, make):
        with FileLock(root / f"{name}.lock"):
            if not (root / f"{name}.done").exists():
                make(root / name)
                (root / f"{name}.done").touch()
        return root / name

    return folder


@pytest.fixture(scope="session")
def cohort(made_once):
    tiny = Cohort(people=8, recordings=1, seconds=240, channels=4, sampling_rate=128)
    return made_once("cohort", lambda folder: write_cohort(folder, tiny))


@pytest.fixture(scope="session")
def finished_study(made_once, cohort):
    """Eight trials named "first". Copy the workspace before changing it."""

    def launch(workspace):
        run_study("launch", *QUICK, "--trials", 8, "--name", "first", "--data", cohort, "--workspace", workspace)

    workspace = made_once("workspace", launch)
    return Finished(workspace, json.loads((workspace / "studies" / "first" / "result.json").read_text()))


@pytest.fixture(scope="session")
def ward(made_once):
    """A workspace with a study "ward" on long recordings, which are in its `data`. It has a budget of 10 a day."""

    def launch(folder):
        long = WardCohort(8, 2, 2400, channels=6, sampling_rate=128, seizures=2, seizure_share=0.04, rubs_an_hour=2)
        options = ("--method", "invariant_cnn", "--trials", 1, "--folds", 3, "--background-minutes", 2)
        place = ("--data", write_cohort(folder / "data", long), "--name", "ward", "--workspace", folder)
        done = run_study("launch", *options, "--max-false-alarms", 10, *place)
        (folder / "said.txt").write_text(" ".join((done.stderr + done.stdout).split()))

    return made_once("ward", launch)
