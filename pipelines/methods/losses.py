"""The terms of the autoencoders' objectives."""

import math

import torch
from torch import Tensor

# Three standard deviations to either side fill the range of a sigmoid output.
UNIT_RANGE_DEVIATIONS = 6


def to_unit_range(standard_scores: Tensor) -> Tensor:
    return standard_scores / UNIT_RANGE_DEVIATIONS + 0.5


def correntropy(errors: Tensor, sigma: float) -> Tensor:
    """The Gaussian kernel of each error: Qi's equation 8."""
    # The bound changes nothing that float32 can add, and spares the processor denormal numbers.
    return torch.exp((errors.square() / (-2 * sigma**2)).clamp(min=-40)) / (math.sqrt(2 * math.pi) * sigma)


def sparsity_divergence(activations: Tensor, rho: float) -> Tensor:
    """KL(rho || mean activation over the first axis), for each unit."""
    mean = activations.float().mean(dim=0).clamp(1e-5, 1 - 1e-5)
    return rho * torch.log(rho / mean) + (1 - rho) * torch.log((1 - rho) / (1 - mean))
