"""PyTorch's optimisers by name. Their constants are its own, but for momentum 0.9 and Adadelta's decay 0.95."""

from typing import Any, Literal

import torch
from torch import Tensor, optim

OptimizerName = Literal["sgd", "momentum", "adam", "adamw", "adadelta", "rmsprop"]
ADADELTA_DECAY = 0.95
ADADELTA_EPSILON = 1e-6


class QuickAdadelta(optim.Optimizer):
    """PyTorch has no fused Adadelta, and a step of its own takes several times as long as this."""

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        for group in self.param_groups:
            for value in (each for each in group["params"] if each.grad is not None):
                if not (state := self.state[value]):
                    state |= {name: torch.full_like(value, ADADELTA_EPSILON) for name in ("gradients", "steps")}
                _adadelta_step(
                    value, value.grad, state["gradients"], state["steps"], group["lr"], group["weight_decay"]
                )


def _adadelta_step(
    value: Tensor, gradient: Tensor, squared_gradients: Tensor, squared_steps: Tensor, rate: float, decay: float
) -> None:
    """Overwrites `gradient`. Both averages include epsilon, which leaves one temporary and one root."""
    if decay:
        gradient.add_(value, alpha=decay)
    epsilon = value.new_full((), ADADELTA_EPSILON)
    scratch = torch.addcmul(epsilon, gradient, gradient)
    squared_gradients.lerp_(scratch, 1 - ADADELTA_DECAY)
    step = gradient.mul_(torch.div(squared_gradients, squared_steps, out=scratch).rsqrt_())
    squared_steps.lerp_(torch.addcmul(epsilon, step, step, out=scratch), 1 - ADADELTA_DECAY)
    value.sub_(step, alpha=rate)


def make_optimizer(name: OptimizerName, groups: list[dict[str, Any]], device: torch.device) -> optim.Optimizer:
    """Each of the `groups` has its `params` and `weight_decay`, and needs its `lr` before a step."""
    fused = device.type != "meta"
    match name:
        case "sgd":
            return optim.SGD(groups, fused=fused)
        case "momentum":
            optimizer = optim.SGD(groups, momentum=0.9, fused=fused)
            # The fused step fails if a parameter gets its first gradient later than the others.
            for value in (each for group in groups for each in group["params"]):
                optimizer.state[value]["momentum_buffer"] = torch.zeros_like(value)
            return optimizer
        case "adam":
            return optim.Adam(groups, fused=fused)
        case "adamw":
            return optim.AdamW(groups, fused=fused)
        case "adadelta":
            return QuickAdadelta(groups, {})
        case "rmsprop":
            return optim.RMSprop(groups)
