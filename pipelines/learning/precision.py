"""The choice between float32 and bfloat16 in training. Weights and predictions are always float32."""

from functools import cache

import torch

# Multiplications. On a CPU a bfloat16 product is twice as fast, but starting one costs as much as this many.
LARGE_PRODUCT = 4_000_000


@cache
def _cpu_has_bfloat16() -> bool:
    return bool(torch.cpu.get_capabilities().get("avx512_bf16"))


def training_dtype(device: torch.device | str, large_products: bool) -> torch.dtype:
    """The type that matrix products are computed in: bfloat16 wherever the device has it and it is quicker."""
    match torch.device(device).type:
        case "cuda" if torch.cuda.is_bf16_supported(including_emulation=False):
            return torch.bfloat16
        case "cpu" if large_products and _cpu_has_bfloat16():
            return torch.bfloat16
    return torch.float32
