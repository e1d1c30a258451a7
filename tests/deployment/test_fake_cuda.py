"""What torch's CUDA build can show without a GPU. Run by `make test-fake-cuda`."""

import os
import subprocess
import sys

import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensor, FakeTensorMode
from torch.optim.sgd import sgd
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves

from pipelines.learning import batches
from pipelines.spaces.documents import built_in_methods
from tests.methods.cohort import assert_probabilities, cohort_of, fitted, reloaded, space_of

pytestmark = pytest.mark.skipif(torch.version.cuda is None, reason="needs torch's CUDA build")
SMALL = cohort_of(3, 256)
ON_GPU = [
    name
    for name in built_in_methods()
    if name != "auto" and space_of(name).build(space_of(name).reference(), SMALL.montage).uses_gpu
]


def names_cuda(value):
    return isinstance(value, str | torch.device) and str(value).startswith("cuda")


class FakeCuda(TorchFunctionMode):
    """Tensors on `cuda` have shapes and types but no values, and torch checks their devices as on a GPU.

    Tensors on the CPU are real. Whatever is copied back to it is made up.
    """

    def __init__(self):
        super().__init__()
        self.mode, self.backward_passes, self.types = FakeTensorMode(allow_non_fake_inputs=True), 0, set()

    def make_up_gradients(self, loss):
        """Autograd's engine needs a real device. tests/methods runs the backward passes, on the meta device."""
        self.backward_passes += 1
        nodes, seen = [loss.grad_fn], set()
        while nodes:
            if (node := nodes.pop()) is None or node in seen:
                continue
            seen.add(node)
            nodes += [earlier for earlier, _ in node.next_functions]
            if hasattr(node, "variable"):
                assert node.variable.is_cuda
                with self.mode:
                    node.variable.grad = torch.empty_like(node.variable)

    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs, name = kwargs or {}, function.__name__
        first = args[0] if args else None
        if isinstance(first, FakeTensor):
            if name == "cpu":
                return torch.rand(first.shape).to(first.dtype)
            if name == "item":
                return 0.5
            if name == "bmm":
                assert first.shape[2] > 1, "torch would hand this outer product to Triton"
            if name == "backward":
                return self.make_up_gradients(first)
            self.types.add(first.dtype)
        to_cuda = name != "_parse_to" and any(map(names_cuda, (*args, *kwargs.values())))
        if not (to_cuda or any(isinstance(each, FakeTensor) for each in tree_leaves((args, kwargs)))):
            return function(*args, **kwargs)
        with self.mode:
            if name == "to" and not isinstance(first, FakeTensor):
                dtype = next((each for each in (*args, *kwargs.values()) if isinstance(each, torch.dtype)), first.dtype)
                return torch.empty(first.shape, dtype=dtype, device="cuda")
            return function(*args, **kwargs)


@pytest.fixture(params=[False, True], ids=["float32", "bfloat16"])
def gpu(request, monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_bf16_supported", lambda **options: request.param)
    monkeypatch.setattr(torch.cuda.amp.common, "amp_definitely_not_available", lambda: False)
    # A module that is on the device already would swap each fake parameter for itself, which torch refuses.
    monkeypatch.setattr(torch.utils, "swap_tensors", lambda first, second: None)
    # The fused step of SGD has no fake form.
    monkeypatch.setattr(
        sys.modules[sgd.__module__], "sgd", lambda *tensors, **options: sgd(*tensors, **options | {"fused": False})
    )
    monkeypatch.setattr(batches, "_on_device", {})
    device = FakeCuda()
    device.has_bfloat16 = request.param
    with device:
        yield device


@pytest.mark.parametrize("name", ON_GPU)
def test_a_method_trains_predicts_and_is_saved_on_cuda(gpu, name):
    method = fitted(name, SMALL, device="cuda")
    assert_probabilities(method.predict(SMALL.unseen), len(SMALL.unseen))
    assert_probabilities(reloaded(method).predict(SMALL.unseen), len(SMALL.unseen))
    assert gpu.backward_passes > 0
    assert (torch.bfloat16 in gpu.types) == gpu.has_bfloat16


@pytest.mark.parametrize("name", ["multiview_conva_time", "multiview_ssda_time"])
def test_a_window_of_one_second_needs_no_compiler(gpu, name):
    assert_probabilities(fitted(name, SMALL, device="cuda", window_seconds=1).predict(SMALL.unseen), len(SMALL.unseen))


def test_a_tensor_left_on_the_cpu_is_caught(gpu, monkeypatch):
    monkeypatch.setattr(
        "pipelines.methods.invariant_cnn.InvariantCnn._with_offsets",
        lambda self, features: features + torch.randn(features.shape[-1]),
    )
    with pytest.raises(RuntimeError, match="found at least two devices"):
        fitted("invariant_cnn", SMALL, device="cuda")


@pytest.mark.skipif(torch.cuda.is_available(), reason="a real driver is loaded")
@pytest.mark.parametrize(
    ("driver", "words"),
    [
        (None, "libcuda, cannot be loaded"),
        (
            12040,
            "supports CUDA 12.4, and this torch needs CUDA 13 (driver 580 or newer). Update the driver, or install",
        ),
        (13000, "The NVIDIA driver offers no GPU"),
    ],
)
def test_the_reason_for_having_no_gpu_follows_the_driver(tmp_path, driver, words):
    if driver:
        source = f"int cuDriverGetVersion(int *version) {{ *version = {driver}; return 0; }}"
        subprocess.run(
            ["gcc", "-shared", "-xc", "-", "-o", tmp_path / "libcuda.so.1"], input=source.encode(), check=True
        )
    program = "from study.machines.gpus import why_no_cuda; print(why_no_cuda())"
    environment = os.environ | {"LD_LIBRARY_PATH": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True, text=True, check=True)
    assert words in done.stdout
