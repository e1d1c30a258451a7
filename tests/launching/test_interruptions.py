import os
import signal

import psutil
import pytest

from pipelines.datasets.simulated import Cohort, write_cohort
from study.machines.local_ray import usable_cores
from study.search.journal import searched_trials
from tests.running import QUICK, assert_records_agree, mlflow_runs, run_json, start_study, survivors, wait_until

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")]


def test_a_study_killed_while_building_and_searching_and_then_interrupted_ends_whole(tmp_path):
    data = write_cohort(tmp_path / "data", Cohort(people=8, recordings=1, seconds=900))
    arguments = ("launch", *QUICK, "--trials", 24, "--name", "a", "--data", data, "--workspace", tmp_path)
    arguments += ("--cpus-per-trial", max(usable_cores() // 2, 1))  # on many cores, all trials would end at once

    def finished():
        return [trial for search in searched_trials(tmp_path / "studies/a/state/optuna.log") for trial in search]

    def stop_when(condition, stop):
        process = start_study(*arguments)
        wait_until(condition, process)
        children = psutil.Process(process.pid).children(recursive=True)
        stop(process)
        process.wait(timeout=120)
        return process, children

    stop_when(lambda: any(tmp_path.glob("stores/parts/*/[!.]*/seal.json")), lambda process: process.kill())[
        0
    ].communicate()
    assert not any(tmp_path.glob("stores/*/store.json"))

    killed, orphans = stop_when(lambda: len(finished()) >= 3, lambda process: process.kill())
    before = finished()

    interrupted, children = stop_when(
        lambda: len(finished()) >= len(before) + 3, lambda process: os.killpg(process.pid, signal.SIGINT)
    )
    assert survivors(children, 2) == []
    assert interrupted.returncode == 130
    assert "Traceback" not in interrupted.communicate()[1]
    assert run_json("status", "a", "--workspace", tmp_path)["state"] == "stopped"
    assert "RUNNING" not in {run.info.status for run in mlflow_runs(f"sqlite:///{tmp_path / 'mlflow.db'}", "a")[1]}
    assert len(finished()) < 24

    run_json(*arguments)
    assert_records_agree(tmp_path, "a", 24)
    assert all(trial in finished() for trial in before)
    assert not any(tmp_path.glob("stores/**/.unfinished*"))
    # Ray's agents take a minute to notice that their driver was killed.
    assert survivors(orphans, 90) == []
    killed.communicate()
