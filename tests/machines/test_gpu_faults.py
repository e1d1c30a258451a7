"""Whose fault a GPU error is, and what is said of it. tests/cluster/test_4_gpus.py runs studies through them."""

import json

import pytest
import torch

from pipelines.methods.invariant_cnn import InvariantCnn
from pipelines.models.device_comparison import compare_devices
from pipelines.spaces.loading import load_space
from study.execution.failures import failure
from study.machines import gpus, local_ray
from study.machines.retired import Device, Fault, RetiredWorkers
from study.tracking.client import as_stored
from tests.running import assert_records_agree, run_json, run_study

CUDA_13 = ["sm_75", "sm_80", "sm_86", "sm_90", "sm_100", "sm_120", "compute_120"]
# The first process to fit anything has the faulty GPU.
FAULTY = """
import os
from pathlib import Path
from pipelines.methods.invariant_cnn import InvariantCnn

class Faulty(InvariantCnn):
    def fit(self, windows, context):
        victim = Path(os.environ["VICTIM"])
        try:
            victim.symlink_to(str(os.getpid()))
        except FileExistsError:
            pass
        if os.readlink(victim) in (str(os.getpid()), "all"):
            raise RuntimeError("CUDA error: no kernel image is available for execution on the device")
        super().fit(windows, context)
"""
A, B = Device("a", "node a", "0"), Device("b", "node b", "0")


@pytest.mark.parametrize(
    ("message", "verdict"),
    [
        ("CUDA error: no kernel image is available for execution on the device\nFor debugging", "broken"),
        ("CUDA error: uncorrectable ECC error encountered", "broken"),
        ("CUDA error: CUDA-capable device(s) is/are busy or unavailable", "broken"),
        ("Failed to find C compiler. Please specify via CC environment variable.", "broken"),
        ("CUDA error: an illegal memory access was encountered", "suspect"),
        ("CUDA error: CUBLAS_STATUS_EXECUTION_FAILED when calling `cublasSgemm`", "suspect"),
        ("CUDA error: device-side assert triggered", "misused"),
        ("cuDNN error: CUDNN_STATUS_NOT_SUPPORTED", "misused"),
        ("CUDA out of memory. Tried to allocate 2.00 GiB.", "full"),
        ("CUDA error: CUBLAS_STATUS_ALLOC_FAILED when calling `cublasCreate(handle)`", "full"),
        ("DefaultCPUAllocator: can't allocate memory", None),
        ("Expected all tensors to be on the same device, but found at least two devices, cuda:0 and cpu!", None),
    ],
)
def test_errors_are_sorted(message, verdict):
    outcome = failure(RuntimeError(message))
    assert (outcome.get("gpu"), "\n" in outcome["error"]) == (verdict, False)


def test_a_machines_error_retires_every_worker_that_meets_it_and_names_each_node_once(capsys):
    retired = RetiredWorkers()
    retired.proven.add(A)
    for worker, device in enumerate((A, A, B)):
        assert retired.retire(worker, Fault("Broken.", device, "trial", certain=True), is_last=worker == 2)
    said = capsys.readouterr().err
    assert (len(retired.faults), said.count("node a"), said.count("node b")) == (3, 1, 1)


def test_a_doubtful_error_is_the_trials_once_it_has_followed_it_to_another_device():
    retired = RetiredWorkers()
    for worker, work in enumerate(("first", "first", "second")):
        assert retired.retire(worker, Fault("Odd.", A, work, certain=False), is_last=False)
    assert not retired.retire(3, Fault("Odd.", B, "first", certain=False), is_last=False)
    assert list(retired.faults) == [2]


def test_a_blamed_trials_folds_on_other_devices_retire_only_a_broken_one():
    retired, third = RetiredWorkers(), Device("c", "node c", "0")
    for worker, device in enumerate((A, B, third)):
        retired.retire(worker, Fault("Odd.", device, "trial", certain=False), is_last=False)
    assert not retired.faults
    assert retired.retire(3, Fault("Broken.", third, "trial", certain=True), is_last=False)


@pytest.mark.parametrize("proven", [False, True])
def test_on_the_only_device_it_is_the_trials_if_others_have_run_there(proven):
    retired = RetiredWorkers()
    retired.proven |= {A} if proven else set()
    assert retired.retire(0, Fault("Odd.", A, "trial", certain=False), is_last=True) != proven


@pytest.mark.parametrize(
    ("capability", "words"),
    [
        ((6, 1), "build for CUDA 12.6"),
        ((7, 0), "covers 7.5 to 12.0"),
        ((13, 0), "newer CUDA"),
        ((7, 5), ""),
        ((12, 1), ""),
    ],
)
def test_a_card_that_torch_has_no_code_for_is_told_which_build_has(capability, words):
    reason = gpus.why_unsupported("card", capability, CUDA_13)
    assert words in reason if words else reason is None


def test_a_device_that_computes_wrongly_or_not_at_all_fails_its_check(monkeypatch):
    gpus.check_gpu("cpu")
    with pytest.raises(gpus.GpuError, match="meta tensor"):
        gpus.check_gpu("meta")
    products = iter([torch.ones(1), torch.zeros(1)])
    monkeypatch.setattr(gpus, "_product_and_gradient", lambda device: next(products))
    with pytest.raises(gpus.GpuError, match="wrong result"):
        gpus.check_gpu("cpu")


@pytest.mark.parametrize(
    "message",
    [
        "CUDA error: out of memory\nCUDA kernel errors might be asynchronously reported",
        "CUDA driver error: out of memory",
        "CUDA error: CUBLAS_STATUS_ALLOC_FAILED when calling `cublasCreate(handle)`",
        "cuDNN error: CUDNN_STATUS_INTERNAL_ERROR_DEVICE_ALLOCATION_FAILED",
    ],
)
def test_a_gpu_without_room_for_a_context_is_full_and_not_broken(monkeypatch, message):
    def fail(device):
        raise RuntimeError(message)

    monkeypatch.setattr(gpus, "_product_and_gradient", fail)
    with pytest.raises(torch.OutOfMemoryError) as caught:
        gpus.check_gpu()
    assert failure(caught.value)["gpu"] == failure(RuntimeError(message))["gpu"] == "full"


@pytest.mark.skipif(local_ray.usable_cores() < 2, reason="needs a second worker")
@pytest.mark.slow
def test_a_study_stops_if_every_worker_is_faulty_and_loses_nothing_to_one(cohort, tmp_path, monkeypatch):
    (tmp_path / "faulty.py").write_text(FAULTY)
    (tmp_path / "faulty.yaml").write_text("extends: invariant_cnn\nclass: faulty.py:Faulty\nparameters: {steps: 5}\n")
    (victim := tmp_path / "victim").symlink_to("all")
    monkeypatch.setenv("VICTIM", str(victim))
    launch = ["launch", "--method", tmp_path / "faulty.yaml", "--trials", 4, "--folds", 2, "--name", "a"]
    launch += ["--data", cohort, "--workspace", tmp_path, "--cpus-per-trial", local_ray.usable_cores() // 2]
    assert "The GPU of every worker has failed" in run_study(*launch, expect=1).stderr
    victim.unlink()
    done = run_study(*launch, "--json")
    assert (done.stderr.count("is retired"), json.loads(done.stdout)["trials"]["failed"]) == (1, 0)
    assert_records_agree(tmp_path, "a", 4)


@pytest.mark.slow
def test_the_doctor_fits_every_main_method(tmp_path):
    found = run_json("doctor", "--workspace", tmp_path, "--storage", tmp_path / "shared")
    (node,) = found["nodes"]
    names = {check["name"] for check in node["checks"]}
    assert found["ok"]
    assert names >= {"driver", "storage", *(space.name for space in load_space("auto").single_methods)}
    assert node["versions"]["torch"] == torch.__version__


def test_the_comparison_catches_a_device_that_learns_nothing_or_answers_otherwise(monkeypatch):
    space, fit, restore = load_space("invariant_cnn"), InvariantCnn.fit, InvariantCnn.restore
    assert compare_devices(space, "cpu:0").problem is None

    def fit_badly(self, windows, context):
        fit(self, windows, context)
        if context.device != "cpu":
            self.network.head[-1].weight.data.zero_()

    def restore_badly(self, state):
        restore(self, state)
        self.network.head[-1].weight.data.neg_()

    monkeypatch.setattr(InvariantCnn, "fit", fit_badly)
    assert "learns less on the GPU" in compare_devices(space, "cpu:0").problem
    monkeypatch.setattr(InvariantCnn, "restore", restore_badly)
    assert "outputs that differ" in compare_devices(space, "cpu").problem


def test_apples_gpu_is_not_offered_and_windows_keeps_its_temporary_folder(monkeypatch):
    folder = "C:\\Users\\someone\\AppData\\Local\\Temp"
    monkeypatch.setattr("tempfile.tempdir", folder)
    for platform, offered, root in (("linux", None, "/tmp"), ("darwin", 0, "/tmp"), ("win32", None, folder)):
        with monkeypatch.context() as patch:
            patch.setattr("sys.platform", platform)
            assert (local_ray.gpus_on_offer(), local_ray._temporary_root()) == (offered, root)


@pytest.mark.parametrize(
    ("given", "stored"),
    [
        ("https://me:secret@host:5000/mlflow", "https://host:5000/mlflow"),
        ("postgresql://me:se/cr@et@host/runs", "postgresql://me@host/runs"),
        ("postgresql://me@host:5432/runs?password=secret", "postgresql://me@host:5432/runs?"),
        ("sqlite:////lab/runs.db", "sqlite:////lab/runs.db"),
    ],
)
def test_a_tracking_uri_is_stored_without_its_password(given, stored):
    assert as_stored(given) == stored
