"""Layers that several networks share."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from pipelines.learning.method import STANDARD_SCORE_LIMIT
from pipelines.learning.precision import LARGE_PRODUCT, training_dtype


class Standardize(nn.Module):
    """Z-scores by statistics of the training frames, which travel with the network."""

    scale: Tensor
    shift: Tensor

    def __init__(self, *frame_shape: int) -> None:
        super().__init__()
        self.register_buffer("scale", torch.ones(frame_shape))
        self.register_buffer("shift", torch.zeros(frame_shape))

    def fit(self, frames: NDArray[np.float32]) -> None:
        deviation, mean = torch.std_mean(torch.from_numpy(frames), dim=0, correction=0)
        self.scale = torch.where(deviation > 1e-5, 1 / deviation, 0)
        self.shift = -mean * self.scale

    def forward(self, frames: Tensor) -> Tensor:
        return torch.addcmul(self.shift, frames, self.scale).clamp_(-STANDARD_SCORE_LIMIT, STANDARD_SCORE_LIMIT)


class Dropout(nn.Module):
    """Dropout from one random byte a value, several times cheaper on a CPU. The rate is rounded to 256ths."""

    def __init__(self, rate: float) -> None:
        super().__init__()
        self.dropped = min(round(rate * 256), 255)

    def forward(self, values: Tensor) -> Tensor:
        if not self.training or self.dropped == 0:
            return values
        words = torch.empty(-(-values.numel() // 8), dtype=torch.int64, device=values.device).random_(-(2**63), None)
        draws = words.view(torch.uint8)[: values.numel()].view(values.shape)
        kept = draws.to(values.dtype).sub_(self.dropped - 1).clamp_(0, 1)
        return values * kept.mul_(256 / (256 - self.dropped))


class SizedLinear(nn.Linear):
    """A linear layer that chooses its own precision on a CPU, for networks that mix large and small products."""

    def forward(self, input: Tensor) -> Tensor:
        if not (self.training and input.is_cpu):
            return super().forward(input)
        dtype = training_dtype(input.device, input.numel() * self.out_features >= LARGE_PRODUCT)
        return nn.functional.linear(input.to(dtype), self.weight.to(dtype), self.bias.to(dtype))


class _SideBySide(torch.autograd.Function):
    """Each run of frames as one row. Slicing and joining would fill a whole gradient for every shift."""

    @staticmethod
    def forward(context: Any, frames: Tensor, width: int) -> Tensor:
        context.shape, features = frames.shape, frames.shape[-1]
        return frames.flatten(1).unfold(1, width * features, features).contiguous()

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, None]:
        total = gradient.new_zeros(context.shape)
        for shift, part in enumerate(gradient.split(context.shape[-1], dim=-1)):
            total.narrow(1, shift, part.shape[1]).add_(part)
        return total, None


class TimeConvolution(SizedLinear):
    """An unpadded convolution over (batch, frames, features) as one matrix product, which a CPU does fastest."""

    def __init__(self, inputs: int, outputs: int, width: int) -> None:
        super().__init__(inputs * width, outputs)
        self.width = width

    def forward(self, input: Tensor) -> Tensor:
        return super().forward(_SideBySide.apply(input, self.width) if self.width > 1 else input)


def glorot_linear(inputs: int, outputs: int, kind: type[nn.Linear] = nn.Linear) -> nn.Linear:
    layer = kind(inputs, outputs)
    nn.init.xavier_uniform_(layer.weight)
    nn.init.zeros_(layer.bias)
    return layer


def load_weights(network: nn.Module, weights: Mapping[str, NDArray[np.generic]]) -> None:
    network.load_state_dict({name: torch.from_numpy(array) for name, array in weights.items()})
    network.eval()
