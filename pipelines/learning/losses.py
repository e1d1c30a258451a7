"""The terms of the autoencoders' objectives."""

import math

import torch
from torch import Tensor, nn

# Three standard deviations to either side fill the range of a sigmoid output.
UNIT_RANGE_DEVIATIONS = 6


def to_unit_range(standard_scores: Tensor) -> Tensor:
    return standard_scores / UNIT_RANGE_DEVIATIONS + 0.5


def correntropy(errors: Tensor, sigma: float) -> Tensor:
    """The Gaussian kernel of each error: Qi's equation 8."""
    # The bound changes nothing that float32 can add, and spares the processor denormal numbers.
    # A power of two is faster than one of e.
    exponents = nn.functional.threshold(errors * errors * (-math.log2(math.e) / (2 * sigma**2)), -60, -60)
    return exponents.exp2() / (math.sqrt(2 * math.pi) * sigma)


def sparsity_divergence(activations: Tensor, rho: float) -> Tensor:
    """KL(rho || mean activation over the first axis), for each unit."""
    # As cross-entropy less entropy it is a few operations, and their number is what a small layer's step costs.
    logits = activations.float().mean(dim=0).logit(eps=1e-5)
    entropy = -rho * math.log(rho) - (1 - rho) * math.log(1 - rho)
    targets = torch.full_like(logits, rho)
    return nn.functional.binary_cross_entropy_with_logits(logits, targets, reduction="none") - entropy
