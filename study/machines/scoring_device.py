"""The device on which this process applies networks."""

import sys


def scoring_device() -> str:
    """The first GPU if it passes its check, and otherwise the CPU."""
    if "torch" not in sys.modules:  # then no network has been loaded, and torch takes seconds to import
        return "cpu"
    from study.machines.gpus import GpuError, check_gpu, why_no_cuda

    if why_no_cuda():
        return "cpu"
    try:
        check_gpu()
    except (GpuError, RuntimeError):
        return "cpu"
    return "cuda"
