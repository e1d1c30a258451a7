"""Four workers with a logical GPU each, whose method raises what CUDA would. Run by `make test-gpu-faults`."""

import json

import pandas as pd
import pytest

from study.search.journal import read_trials
from tests.cluster.hosts import kill_tree
from tests.cluster.lab import ADDRESSES, error_message, finish

FOUR = ("worker1", "worker2", "worker3", "worker4")
WHOLE_GPU = ("--gpus-per-trial", 1)
TRIALS = 8
CALLER = """
import sys
from study import api
method, data, workspace, storage = sys.argv[1:]
cluster = api.Cluster(address="head:6379", storage=storage, gpus_per_trial=1)
print("stores:", len(api.prepare(method, data=data, cluster=cluster, workspace=workspace)["stores"]))
try:
    api.launch(method, 1, data=data, search=api.Search(name="caller"), cluster=cluster, workspace=workspace)
except api.StudyError as error:
    print("caught:", error)
"""


@pytest.fixture(scope="module")
def four(lab):
    for name in FOUR[2:]:
        lab.start_worker(name)
    lab.wait_until_ready()
    return lab


def assert_worker3_cost_nothing(lab, controls, name, output):
    assert lab.result(name)["trials"]["failed"] == 0
    lab.assert_records_agree(name, TRIALS)
    assert output.count("worker3") == 1
    assert f"A worker on worker3 ({ADDRESSES['worker3']}) is retired" in output
    assert "no kernel image" in output
    assert len(controls.events("bad GPU")) == 1


def test_with_every_gpu_faulty_no_trial_is_used_up_and_with_one_none_fails(four, controls):
    controls.arm(*(f"bad GPU on {name}" for name in FOUR))
    message = error_message(four.launch("faulty", TRIALS, *WHOLE_GPU), 1)
    assert all(words in message for words in (*FOUR, "no kernel image"))
    assert read_trials(four.workspace / "studies" / "faulty" / "state" / "optuna.log") == {"search 0": []}

    for name in ("events", "bad GPU on worker1", "bad GPU on worker2", "bad GPU on worker4"):
        controls.disarm(name)
    assert_worker3_cost_nothing(four, controls, "faulty", finish(four.launch("faulty", TRIALS, *WHOLE_GPU)))


def test_a_faulty_worker_that_joins_late(four, controls):
    four.power_off("worker3")
    controls.arm("bad GPU on worker3", "pause after a fit")
    process = four.launch("late", TRIALS, *WHOLE_GPU)
    four.wait_until((controls.folder / "pause").exists, process)
    four.start_worker("worker3")
    four.wait_until(lambda: controls.events("bad GPU"), process)
    controls.disarm("pause")
    assert_worker3_cost_nothing(four, controls, "late", finish(process))


def test_the_doctor_reports_on_every_node(four):
    options = ["--address", "head:6379", "--storage", "/mnt/unshared", "--tracking-uri", "http://mlflow:5000"]
    process = four.start("head", ["bash", "-c", 'study doctor "$@" --json >report.json', "doctor", *options])
    assert "Some checks failed" in error_message(process, 1)
    found = json.loads((four.hosts["head"].folder / "report.json").read_text())
    assert all(check["ok"] for check in found["checks"])
    nodes = {node["name"].split()[0]: {check["name"]: check for check in node["checks"]} for node in found["nodes"]}
    assert all(check["ok"] for check in nodes["head"].values())
    for name in FOUR:
        assert {each for each, check in nodes[name].items() if not check["ok"]} == {"driver", "storage"}
        assert "built without CUDA" in nodes[name]["driver"]["detail"]
        assert "multiview_tsk" in nodes[name]
    assert not found["ok"]


def test_a_large_trial_gets_a_whole_gpu_and_one_that_upsets_any_gpu_fails_alone(four, controls):
    controls.arm("large reference", "stray access")
    output = finish(four.launch("large", TRIALS, "--gpus-per-trial", 0.5))
    table = pd.read_csv(four.workspace / "studies" / "large" / "trials.csv")
    assert list(table["error"].dropna()) == ["CUDA error: an illegal memory access was encountered."]
    # Free slots may run its other folds at once, so it can reach more than the two GPUs that convict it.
    assert len({event["host"] for event in controls.events("stray access")}) >= 2
    assert output.count("is retired") == 1  # the first that it met, until a second GPU showed whose fault it was
    assert len(controls.events("had a whole GPU")) == 3  # its folds
    assert four.result("large")["reference"]["test"]["auroc"] > 0.5
    assert output.count("reserve a GPU but train on the CPU. torch") == 1
    four.assert_records_agree("large", TRIALS)


def test_a_python_caller_outlives_the_head(four, controls):
    controls.arm("pause")
    arguments = [four.private / "faulty.yaml", four.recordings, four.workspace, "s3://study/shared"]
    process = four.start("head", ["python", "-c", CALLER, *arguments])
    four.wait_until(lambda: controls.events("began"), process)
    kill_tree(four.running["head"])
    output = finish(process)
    assert "stores: 1" in output
    assert output.endswith("run the same command to go on.\n")
    assert "caught: The Ray head was lost" in output
