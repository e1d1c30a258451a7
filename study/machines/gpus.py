"""Whether torch can use a machine's GPUs, and if not, why."""

import ctypes
import re
import sys
import warnings
from pathlib import Path

import torch

OLDEST_DRIVERS = {12: 525, 13: 580}  # by CUDA's major version
GPU_IS_FULL = re.compile(r"(CUDA|HIP)( \w+)?( error:)? out of memory|_ALLOC(ATION)?_FAILED|cudaErrorMemoryAllocation")
OLDER_BUILD = "install torch's build for CUDA 12.6"


class GpuError(Exception):
    """A GPU failed at work that any sound one can do."""


def driver_release() -> str | None:
    """NVIDIA's own number for its driver, such as 580.65.06."""
    try:
        match = re.search(r"\b\d{3,}\.\d+(\.\d+)?\b", Path("/proc/driver/nvidia/version").read_text())
    except OSError:
        return None
    return match[0] if match else None


def driver_cuda() -> tuple[int, int] | None:
    """The newest CUDA that the driver supports, or None if its library cannot be loaded."""
    version = ctypes.c_int()
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1").cuDriverGetVersion(
            ctypes.byref(version)
        )
    except (OSError, AttributeError):
        return None
    return (version.value // 1000, version.value % 1000 // 10) if version.value else None


def why_no_cuda() -> str | None:
    """Why torch finds no GPU here, and the cure. None if it finds one."""
    with warnings.catch_warnings(record=True, action="always") as complaints:
        if torch.cuda.is_available():
            return None
    if torch.version.cuda is None:
        return f"torch {torch.__version__} was built without CUDA. Install a build with it."
    needed, found = int(torch.version.cuda.partition(".")[0]), driver_cuda()
    if found is None:
        return (
            "NVIDIA's driver library, libcuda, cannot be loaded. Install the driver. In a container, pass the GPUs "
            "in, and put the driver's folder in LD_LIBRARY_PATH."
        )
    if found[0] < needed:
        release = OLDEST_DRIVERS.get(needed)
        return (
            f"The NVIDIA driver is too old: it supports CUDA {found[0]}.{found[1]}, and this torch needs CUDA {needed}"
            f"{f' (driver {release} or newer)' if release else ''}. Update the driver"
            f"{f', or {OLDER_BUILD}' if found[0] == 12 else ''}."
        )
    detail = f" ({str(complaints[0].message).partition(' (Triggered')[0]})" if complaints else ""
    return f"The NVIDIA driver offers no GPU{detail}. Check nvidia-smi and CUDA_VISIBLE_DEVICES."


def why_unsupported(name: str, capability: tuple[int, int], architectures: list[str]) -> str | None:
    """Why a torch that was built for these architectures, such as sm_75, has no code for this card."""
    built = sorted(divmod(int(match[1]), 10) for each in architectures if (match := re.match(r"sm_(\d+)", each)))
    if not built or built[0] <= capability <= (built[-1][0], 9):
        return None
    cure = f"Use a newer card, or {OLDER_BUILD}" if capability < built[0] else "Install a build for a newer CUDA"
    return (
        f"The {name} has compute capability {capability[0]}.{capability[1]}, and this torch covers "
        f"{built[0][0]}.{built[0][1]} to {built[-1][0]}.{built[-1][1]}. {cure}."
    )


def first_line(error: BaseException) -> str:
    """CUDA's errors go on with several lines of advice on debugging."""
    return str(error).strip().partition("\n")[0].rstrip(".")


def _product_and_gradient(device: str) -> torch.Tensor:
    # Small whole numbers are exact in every precision that a GPU may use for a product.
    values = (torch.arange(64 * 64.0).reshape(64, 64) % 5).to(device).requires_grad_()
    product = values @ values.T
    product.sum().backward()
    assert values.grad is not None
    return torch.stack([product.detach(), values.grad]).cpu()


def check_gpu(device: str = "cuda") -> None:
    """Raise GpuError unless the device computes what the CPU does. A lack of memory is an OutOfMemoryError."""
    try:
        found = _product_and_gradient(device)
    except RuntimeError as error:
        # Making a context, or a library's handle, raises another type than torch's own allocator does.
        if isinstance(error, torch.OutOfMemoryError) or GPU_IS_FULL.search(str(error)):
            raise torch.OutOfMemoryError(f"CUDA out of memory ({first_line(error)})") from error
        cause = None
        if "no kernel image" in str(error):
            card = torch.cuda.get_device_name(device), torch.cuda.get_device_capability(device)
            cause = why_unsupported(*card, torch.cuda.get_arch_list())
        raise GpuError(cause or f"{first_line(error)}.") from error
    if not torch.equal(found, _product_and_gradient("cpu")):
        raise GpuError("It gives a wrong result for a small matrix product.")
