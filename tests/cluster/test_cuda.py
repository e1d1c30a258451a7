"""What only a real GPU can show."""

import numpy as np
import pytest
import torch

from pipelines.learning.batches import on_device
from pipelines.learning.method import FitContext
from pipelines.learning.training import Schedule, train
from pipelines.store.location import Location
from study.execution.cross_validation import StoredCheckpoints
from study.execution.failures import failure
from tests.running import QUICK, assert_records_agree, mlflow_runs, run_json

pytestmark = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")


def fit_a_line(context, stop_at=None):
    """The fitted weights, and the type of each step's output."""
    torch.manual_seed(0)
    network = torch.nn.Sequential(torch.nn.Dropout(0.2), torch.nn.Linear(8, 1))
    inputs, types = torch.randn(64, 8).cuda(), []

    def loss(rows):
        if len(types) == stop_at:
            raise InterruptedError
        outputs = network(inputs[rows])
        types.append(outputs.dtype)
        return (outputs.float() - 1).square().mean()

    train("line", network, loss, np.ones(64), Schedule(20, 16, "adam", 0.01), context)
    return network[1].weight.detach().cpu(), types


@pytest.mark.parametrize(
    ("options", "device"),
    [(QUICK, "cuda"), ((*QUICK, "--gpus-per-trial", 0), "cpu"), (("--method", "bands_svm"), "cpu")],
)
def test_a_gpu_is_used_by_the_trials_that_want_one(cohort, tmp_path, options, device):
    result = run_json("launch", *options, "--trials", 3, "--name", "gpu", "--data", cohort, "--workspace", tmp_path)
    assert result["trials"]["failed"] == 0
    assert_records_agree(tmp_path, "gpu", 3)
    _, runs = mlflow_runs(f"sqlite:///{tmp_path / 'mlflow.db'}", "gpu")
    assert {run.data.tags["device"] for run in runs if run.data.tags["kind"] == "fold"} == {device}


def test_features_are_copied_to_the_device_once_and_freed_with_their_array():
    before, frames = torch.cuda.memory_allocated(), np.ones((1024, 256), np.float32)
    assert on_device(frames, torch.device("cuda")) is on_device(frames, torch.device("cuda"))
    assert torch.cuda.memory_allocated() == before + frames.nbytes
    del frames
    assert torch.cuda.memory_allocated() == before


def test_training_uses_mixed_precision_where_the_device_has_it():
    weights, types = fit_a_line(FitContext(0, "cuda"))
    has_bfloat16 = torch.cuda.is_bf16_supported(including_emulation=False)
    assert set(types) == {torch.bfloat16 if has_bfloat16 else torch.float32}
    assert weights.dtype == torch.float32


def test_a_resumed_fit_ends_the_same(tmp_path):
    checkpoints = StoredCheckpoints(Location(str(tmp_path)), interval_seconds=0)
    with pytest.raises(InterruptedError):
        fit_a_line(FitContext(0, "cuda", checkpoints), stop_at=7)
    weights, steps = fit_a_line(FitContext(0, "cuda", checkpoints))
    assert len(steps) == 13
    torch.testing.assert_close(weights, fit_a_line(FitContext(0, "cuda"))[0])


def test_a_full_gpu_fails_only_the_trial():
    with pytest.raises(torch.OutOfMemoryError) as caught:
        torch.empty(2 * torch.cuda.get_device_properties(0).total_memory, dtype=torch.uint8, device="cuda")
    assert failure(caught.value)["error"].startswith("Out of memory")
    assert torch.ones(3, device="cuda").sum().item() == 3
