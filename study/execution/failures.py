"""What an error in a worker means for the study."""

import errno
import re
from typing import Any

from pipelines.errors import StudyError
from pipelines.learning.method import FitError

OUT_OF_MEMORY = "Out of memory. Narrow the space, or give each trial more of a GPU or more cores."
GPU_ERROR = re.compile(r"CUDA( \w+)? error|HIP error|cuDNN error|CU(BLAS|DNN|SOLVER)_STATUS|CUFFT_", re.IGNORECASE)
# No configuration can cause these.
MACHINES_ERROR = re.compile(
    "no kernel image|uncorrectable (ECC|NVLink)|busy or unavailable|no CUDA.capable device|No CUDA GPUs are available|"
    "Found no NVIDIA driver|driver (on your system is too old|version is insufficient|initialization failed)|"
    "unsupported (toolchain|display driver)|forward compatibility was attempted|system not yet initialized|"
    "CUDA error: (initialization error|invalid device (ordinal|function))|fallen off the bus|GPU is lost|"
    "STATUS_ARCH_MISMATCH|Failed to find C compiler"
)
# And no machine these.
CONFIGURATIONS_ERROR = re.compile("device-side assert|invalid configuration argument|STATUS_(NOT_SUPPORTED|BAD_PARAM)")


def _gpu_failure(error: Exception) -> dict[str, Any] | None:
    from study.machines.gpus import GPU_IS_FULL, GpuError, first_line

    text = str(error)
    if isinstance(error, GpuError):
        return {"error": text, "gpu": "broken"}
    if GPU_IS_FULL.search(text):
        return {"error": OUT_OF_MEMORY, "gpu": "full"}
    if MACHINES_ERROR.search(text):
        return {"error": f"{first_line(error)}.", "gpu": "broken"}
    if GPU_ERROR.search(text):
        return {"error": f"{first_line(error)}.", "gpu": "misused" if CONFIGURATIONS_ERROR.search(text) else "suspect"}
    return None


def failure(error: Exception) -> dict[str, Any]:
    """Sort an error: `fatal` stops the study and keeps the trial for later; `error` fails this trial alone.

    Beside an `error`, `gpu` may say that the device is `full`, `broken`, `misused` by the configuration, or
    `suspect`, which is one of the last two.
    """
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        return {"fatal": "The storage's disk is full. Free some space, then run the same command again to go on."}
    if isinstance(error, StudyError):
        return {"fatal": str(error)}
    if isinstance(error, OSError):
        return {"fatal": f"A worker could not use the storage ({error}). Run the same command again to go on."}
    if on_gpu := _gpu_failure(error):
        return on_gpu
    if isinstance(error, MemoryError) or "out of memory" in str(error) or "can't allocate memory" in str(error):
        return {"error": OUT_OF_MEMORY}
    return {"error": str(error) if isinstance(error, FitError) else f"{type(error).__name__}: {error}"}


def may_be_the_machines(outcome: dict[str, Any]) -> bool:
    return outcome.get("gpu") in ("broken", "suspect")


def spoils_process(outcome: dict[str, Any]) -> bool:
    """After most CUDA errors, every later call in the same process fails too."""
    return outcome.get("gpu") not in (None, "full")
