"""Failures during a study, which replace the cluster's nodes. Run by `make test-cluster-faults`."""

import contextlib
from collections import Counter

import pandas as pd
import pytest

from tests.cluster.conftest import Controls
from tests.cluster.hosts import kill_tree
from tests.cluster.lab import ADDRESSES, WORKERS, error_message, finish
from tests.running import mlflow_runs

ONE_TRIAL_A_NODE = ("--gpus-per-trial", 1)
TRIALS = 8


def run_until_paused(lab, controls, process):
    """Lets one more fit finish, and holds the next ones at their start."""
    controls.arm("pause after a fit")
    lab.wait_until((controls.folder / "pause").exists, process)


@pytest.fixture(scope="module")
def rough(lab):
    """One launch that meets lost workers, a lost node, a full GPU and an MLflow outage."""
    controls = Controls(lab.controls)
    controls.arm("pause", "stall in the second fold", "kill once", "kill every time", "out of memory")
    process = lab.launch("rough", TRIALS, *ONE_TRIAL_A_NODE)
    lab.wait_until(lambda: controls.events("began"), process)
    kill_tree(lab.running["mlflow"])
    controls.disarm("pause")
    lab.wait_until(lambda: controls.events("stalled"), process)
    lost = controls.events("stalled")[0]["host"]
    lab.power_off(lost)
    lab.start_worker(lost)
    lab.wait_until(lambda: "MLflow cannot be written to" in process.log.read_text(), process)
    lab.wait_until(lambda: controls.events("resumed"), process)
    controls.arm("pause")
    lab.start_mlflow()
    lab.wait_until_ready()
    controls.disarm("pause")
    finish(process)
    kinds = ("began", "fitted", "stalled", "resumed", "killed once", "killed every time", "out of memory")
    table = pd.read_csv(lab.workspace / "studies" / "rough" / "trials.csv")
    return {kind: controls.events(kind) for kind in kinds} | {"table": table}


def trial_that_was(rough, event):
    table = rough["table"]
    (row,) = table[(table["params.learning_rate"] - rough[event][0]["rate"]).abs() < 1e-9].itertuples()
    return row


def test_all_trials_finish_and_their_runs_arrive_once_after_an_mlflow_outage(lab, rough):
    lab.assert_records_agree("rough", TRIALS)
    assert lab.result("rough")["trials"]["failed"] == 2


def test_a_trial_whose_worker_is_killed_is_retried(rough):
    assert trial_that_was(rough, "killed once").state in ("complete", "pruned")


def test_a_trial_that_kills_every_worker_fails_alone(rough):
    assert len(rough["killed every time"]) == 4
    assert "Its worker died 4 times" in trial_that_was(rough, "killed every time").error


def test_a_trial_that_runs_out_of_memory_fails_alone(rough):
    assert trial_that_was(rough, "out of memory").error.startswith("Out of memory")


def test_a_fit_on_a_lost_node_resumes_from_its_checkpoint_and_ends_the_same(lab, rough, local_reference):
    assert [event["step"] for event in rough["resumed"]] == [event["step"] for event in rough["stalled"]] == [7]
    assert lab.result("rough")["reference"]["validation"] == local_reference["validation"]


def test_no_finished_fold_is_trained_again(rough):
    assert set(Counter((fit["rate"], fit["seed"]) for fit in rough["fitted"]).values()) == {1}


def test_a_failing_object_store_stops_the_study_with_one_message(lab, controls):
    process = lab.launch("cut off", TRIALS, *ONE_TRIAL_A_NODE)
    run_until_paused(lab, controls, process)
    nodes = [lab.hosts[name] for name in ("head", *WORKERS)]
    for node in nodes:
        node.shell(f"ip route add unreachable {ADDRESSES['storage']}")
    controls.disarm("pause")
    try:
        assert "The storage failed" in error_message(process, 1)
    finally:
        for node in nodes:
            node.shell(f"ip route delete unreachable {ADDRESSES['storage']}")


def test_a_study_resumes_after_a_common_bug_a_full_disk_a_lost_driver_and_a_lost_head(lab, controls):
    def launch():
        return lab.launch("stopped", TRIALS, *ONE_TRIAL_A_NODE, storage=lab.shared)

    controls.arm("broken")
    assert "all failed for one reason. ValueError: a bug in every trial" in error_message(launch(), 1)
    controls.disarm("broken")

    process = launch()
    run_until_paused(lab, controls, process)
    ballast = lab.switch.path(lab.shared / "ballast")
    with contextlib.suppress(OSError):
        ballast.write_bytes(bytes(50_000_000))
    controls.disarm("pause")
    assert "disk is full" in error_message(process, 1)
    ballast.unlink()

    process = launch()
    run_until_paused(lab, controls, process)
    kill_tree(process)
    controls.disarm("pause")

    process = launch()
    run_until_paused(lab, controls, process)
    kill_tree(lab.running["head"])
    assert "The Ray head was lost" in error_message(process, 1)
    lab.power_off("head", *WORKERS)
    controls.disarm("pause")

    # The driver starts before any worker, as it does under an autoscaler.
    lab.start_cluster(workers=())
    lab.wait_until_ready()
    process = lab.launch("stopped", TRIALS, *ONE_TRIAL_A_NODE, "--wait-for-nodes", 600, storage=lab.shared)
    lab.wait_until(lambda: "Waiting up to 600 s for a node" in process.log.read_text(), process)
    for name in WORKERS:
        lab.start_worker(name)
    finish(process)
    assert lab.result("stopped")["trials"]["failed"] == 0
    lab.assert_records_agree("stopped", TRIALS)
    with lab.hosts["mlflow"].network():
        _, runs = mlflow_runs("http://127.0.0.1:5000", "stopped")
    assert {run.info.status for run in runs if run.data.tags.get("state") != "pruned"} == {"FINISHED"}
