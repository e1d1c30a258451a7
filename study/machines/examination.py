"""What `study doctor` tries on each machine."""

import platform
from collections.abc import Iterator
from importlib.metadata import version

import psutil

from study import __version__
from study.records.diagnosis import Check

LIBRARIES = ("ray", "optuna", "mlflow", "dask", "zarr", "torch", "numpy", "scipy", "scikit-learn")


def versions() -> dict[str, str]:
    return {"seizure-study": __version__, "python": platform.python_version()} | {
        name: version(name) for name in LIBRARIES
    }


def _system(cores: float) -> Check:
    memory = psutil.virtual_memory().total / 2**30
    return Check(name="system", ok=True, detail=f"{platform.platform()}, {cores:g} cores for trials, {memory:.0f} GiB")


def _driver(expects_gpu: bool) -> Check:
    import torch

    from study.machines.gpus import driver_cuda, driver_release, why_no_cuda

    supported, reason = driver_cuda(), why_no_cuda()
    if supported is None and reason and not expects_gpu:
        return Check(name="driver", ok=True, detail="No NVIDIA driver and no GPU, so trials train on the CPU.")
    parts = [
        f"NVIDIA {driver_release() or 'driver'}, up to CUDA {supported[0]}.{supported[1]}." if supported else "",
        reason or f"torch was built for CUDA {torch.version.cuda}.",
    ]
    return Check(name="driver", ok=not (reason and expects_gpu), detail=" ".join(filter(None, parts)))


def _gpu(device: str) -> Check:
    import torch

    from study.machines.gpus import check_gpu, first_line

    try:
        check_gpu(device)
        card, free = torch.cuda.get_device_properties(device), torch.cuda.mem_get_info(device)[0]
    except Exception as error:
        return Check(name=device, ok=False, detail=f"{first_line(error)}.")
    memory = f"{free / 2**30:.1f} of {card.total_memory / 2**30:.1f} GiB free"
    return Check(name=device, ok=True, detail=f"{card.name}, compute capability {card.major}.{card.minor}, {memory}")


def _methods(device: str) -> Iterator[Check]:
    from pipelines.models.device_comparison import compare_devices
    from pipelines.spaces.loading import load_space
    from study.machines.gpus import first_line

    for space in load_space("auto").single_methods:
        try:
            found = compare_devices(space, device)
        except Exception as error:
            yield Check(name=space.name, ok=False, detail=f"{type(error).__name__} on {device}: {first_line(error)}.")
            continue
        detail = f"made-up signal: AUROC {found.cpu_auroc:.2f} on the CPU"
        if device != "cpu":
            detail += f", {found.device_auroc:.2f} on {device}; outputs within {found.difference:.4f}"
        yield Check(name=space.name, ok=found.problem is None, detail=found.problem or detail)


def examine(cores: float, gpus: float) -> list[Check]:
    """Try each GPU of this machine, for which Ray offers these resources, and the methods on the first sound one."""
    import torch
    from threadpoolctl import threadpool_limits

    from study.machines.gpus import why_no_cuda

    torch.set_num_threads(1)
    count = 0 if why_no_cuda() or not gpus else torch.cuda.device_count()
    cards = [_gpu(f"cuda:{index}") for index in range(count)]
    device = next((card.name for card in cards if card.ok), "cpu")
    if device != "cpu":
        torch.cuda.set_device(device)
    with threadpool_limits(1):
        return [_system(cores), _driver(gpus > 0), *cards, *(_methods(device) if cores else ())]
