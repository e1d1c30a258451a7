"""A study submitted as a Ray job, and the same study without Ray's cluster."""

import time
from collections import Counter

import pytest

from tests.cluster.conftest import Controls
from tests.cluster.hosts import kill_tree
from tests.cluster.lab import ADDRESSES, SECRETS, WORKERS, finish
from tests.running import mlflow_runs

TRIALS = 6


@pytest.fixture(scope="module")
def job(lab):
    """Six trials of half a GPU on two workers, each with three cores and one GPU."""
    controls = Controls(lab.controls)
    controls.arm("pause")
    process = lab.submit("job", TRIALS, "--gpus-per-trial", 0.5)
    lab.wait_until(lambda: len(controls.events("began")) >= 4, process)
    time.sleep(3)
    together = controls.events("began")
    controls.disarm("pause")
    finish(process)
    return {
        "together": together,
        "scored": controls.events("scored"),
        **{method: lab.storage_requests(method) for method in ("GET", "PUT")},
    }


def test_every_trial_finishes_and_the_records_agree(lab, job):
    assert lab.result("job")["trials"]["failed"] == 0
    lab.assert_records_agree("job", TRIALS)


def test_both_workers_build_features_without_seeing_the_recordings_or_the_workspace(lab, job):
    assert {host for host, key in job["PUT"] if key.endswith("seal.json")} == set(WORKERS)
    assert [list(lab.hosts[name].path(lab.private).iterdir()) for name in WORKERS] == [[], []]


def test_a_node_fetches_each_array_once(job):
    fetches = Counter((host, key) for host, key in job["GET"] if "frames.zarr" in key)
    assert {host for host, _ in fetches} == set(WORKERS)
    assert set(fetches.values()) == {1}


def test_two_trials_of_half_a_gpu_share_each_gpu_and_no_third_joins_them(job):
    assert Counter((fit["host"], *fit["gpus"]) for fit in job["together"]) == {(name, "0"): 2 for name in WORKERS}
    assert all(fit["resources"]["GPU"] == 0.5 for fit in job["together"])


def test_scoring_runs_on_the_workers_with_one_thread(job):
    assert {(event["host"], event["threads"]) for event in job["scored"]} == {(name, 1) for name in WORKERS}


def test_mlflow_names_both_workers_and_keeps_the_artifacts_in_the_object_store(lab, job):
    with lab.hosts["mlflow"].network():
        _, runs = mlflow_runs("http://127.0.0.1:5000", "job")
    nodes = {run.data.tags["node"] for run in runs if run.data.tags["kind"] == "fold"}
    assert nodes == {ADDRESSES[name] for name in WORKERS}
    assert {"result.json", "report.html"} <= {key.rsplit("/", 1)[1] for host, key in job["PUT"] if host == "mlflow"}


def test_a_fixed_configuration_scores_the_same_as_locally(lab, job, local_reference):
    on_cluster = lab.result("job")["reference"]
    assert on_cluster["validation"] == local_reference["validation"]
    assert on_cluster["test"] == local_reference["test"]


def test_no_node_tries_to_reach_an_address_outside(lab, job):
    # Ray learns its own address by looking up a route, which sends nothing. Here that fails, and it logs each time.
    for name in ("head", *WORKERS):
        logs = [lab.running[name].log, *lab.hosts[name].folder.glob("ray/session_2*/logs/*.*")]
        lookups = sum(log.read_bytes().count(b"Failed to determine local IP") for log in logs)
        assert lab.hosts[name].attempts_to_leave() == lookups


def test_no_secret_is_in_a_file_a_log_or_mlflow(lab, job):
    with lab.hosts["mlflow"].network():
        _, runs = mlflow_runs("http://127.0.0.1:5000", "job")
    folders = (lab.logs, lab.workspace, lab.root / "disks")
    contents = {path: path.read_bytes() for folder in folders for path in folder.rglob("*") if path.is_file()}
    contents["MLflow"] = repr([run.to_dictionary() for run in runs]).encode()
    assert any(str(path).endswith("raylet.out") for path in contents)
    leaks = [(name, place) for name in SECRETS for place in contents if lab.variables[name].encode() in contents[place]]
    assert leaks == []


def test_a_dask_scheduler_and_an_object_store_work_without_a_ray_cluster(lab, local_reference):
    dask = [
        lab.start("worker1", ["dask", "scheduler", "--host", "worker1", "--no-dashboard"]),
        lab.start("worker2", ["dask", "worker", "tcp://worker1:8786", "--nthreads", 2, "--no-nanny", "--no-dashboard"]),
    ]
    try:
        lab.wait_until(lambda: lab.hosts["worker1"].listens(8786), dask[0])
        options = ["--dask-scheduler", "tcp://worker1:8786", "--storage", "s3://study/dask", "--wait-for-nodes", 300]
        finish(lab.start("laptop", ["study", "launch", *lab.study_options("dask", 1), *options]))
    finally:
        for process in dask:
            kill_tree(process)
    builders = {host for host, key in lab.storage_requests("PUT") if key.startswith("dask/") and "seal.json" in key}
    assert builders == {"worker2"}
    assert lab.result("dask")["reference"]["test"] == local_reference["test"]
