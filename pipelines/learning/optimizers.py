"""Optimisers as functions. PyTorch's classes import the compiler, which costs each worker 2 s."""

from collections.abc import Sequence
from typing import Literal

import torch
from torch import Tensor
from torch.optim.adam import adam
from torch.optim.rmsprop import rmsprop
from torch.optim.sgd import sgd

OptimizerName = Literal["sgd", "momentum", "adam", "adadelta", "rmsprop"]
AVERAGES = {"sgd": 0, "momentum": 1, "adam": 2, "adadelta": 2, "rmsprop": 1}
ADADELTA_DECAY = 0.95
ADADELTA_EPSILON = 1e-6


def _adadelta_step(
    value: Tensor, gradient: Tensor, squared_gradients: Tensor, squared_steps: Tensor, *, rate: float, decay: float
) -> None:
    """Overwrites `gradient`. Both averages include epsilon, which leaves one temporary and one root.

    PyTorch has no fused Adadelta, and its own takes several times as long as this.
    """
    if decay:
        gradient.add_(value, alpha=decay)
    epsilon = value.new_full((), ADADELTA_EPSILON)
    scratch = torch.addcmul(epsilon, gradient, gradient)
    squared_gradients.lerp_(scratch, 1 - ADADELTA_DECAY)
    step = gradient.mul_(torch.div(squared_gradients, squared_steps, out=scratch).rsqrt_())
    squared_steps.lerp_(torch.addcmul(epsilon, step, step, out=scratch), 1 - ADADELTA_DECAY)
    value.sub_(step, alpha=rate)


class Optimizer:
    """One optimiser's state and step. The constants are PyTorch's, but for momentum 0.9 and Adadelta decay 0.95."""

    def __init__(self, name: OptimizerName, parameters: Sequence[Tensor], weight_decay: float) -> None:
        self.name, self.parameters, self.weight_decay = name, parameters, weight_decay
        # For each parameter, its count of steps and its running averages.
        self.state = [
            [torch.zeros((), device=each.device if name == "adam" else "cpu")]
            + [torch.full_like(each, ADADELTA_EPSILON if name == "adadelta" else 0) for _ in range(AVERAGES[name])]
            for each in parameters
        ]

    def load_state(self, state: Sequence[Sequence[Tensor]]) -> None:
        for own, saved in zip(self.state, state, strict=True):
            for tensor, value in zip(own, saved, strict=True):
                tensor.copy_(value)

    @torch.no_grad()
    def step(self, rate: float) -> None:
        """Apply the gradients, and clear them."""
        rows = [
            (each, each.grad, *state)
            for each, state in zip(self.parameters, self.state, strict=True)
            if each.grad is not None
        ]
        if not rows:
            return
        values, gradients, counts, *averages = map(list, zip(*rows, strict=True))
        fused, decay = not values[0].is_meta, self.weight_decay
        match self.name:
            case "sgd" | "momentum":
                buffers, momentum = (averages[0], 0.9) if averages else ([], 0.0)
                sgd(
                    values,
                    gradients,
                    buffers,
                    fused=fused,
                    weight_decay=decay,
                    momentum=momentum,
                    lr=rate,
                    dampening=0,
                    nesterov=False,
                    maximize=False,
                )
            case "adam":
                counts = counts if fused else [torch.zeros(()) for _ in counts]
                adam(
                    values,
                    gradients,
                    averages[0],
                    averages[1],
                    [],
                    counts,
                    fused=fused,
                    amsgrad=False,
                    beta1=0.9,
                    beta2=0.999,
                    lr=rate,
                    weight_decay=decay,
                    eps=1e-8,
                    maximize=False,
                )
            case "adadelta":
                for tensors in zip(values, gradients, *averages, strict=True):
                    _adadelta_step(*tensors, rate=rate, decay=decay)
            case "rmsprop":
                rmsprop(
                    values,
                    gradients,
                    averages[0],
                    [],
                    [],
                    counts,
                    lr=rate,
                    alpha=0.99,
                    eps=1e-8,
                    weight_decay=decay,
                    momentum=0,
                    centered=False,
                )
        for value in values:
            value.grad = None
