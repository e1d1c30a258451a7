"""The one training loop of every network, and the hyperparameters that set it."""

import io
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import torch
from numpy.typing import NDArray
from pydantic import Field
from torch import Tensor, nn, optim

from pipelines.hashing import derived_seed
from pipelines.learning.method import FitContext, FitError, Settings
from pipelines.learning.optimizers import OptimizerName, make_optimizer
from pipelines.learning.precision import training_dtype

CURVE_POINTS = 10
REHEARSAL_SECONDS = 1.0
ROWS_AT_ONCE = 2**18
# A few subjects would soon make a network forget the many that it was trained on.
FINE_TUNING_STEPS, FINE_TUNING_RATE = 100, 0.2


@dataclass(frozen=True)
class Schedule:
    """How a network is trained."""

    steps: int
    batch_size: int
    optimizer: OptimizerName
    learning_rate: float
    weight_decay: float = 0.0
    anneal: bool = False  # lower the rate along a half cosine
    large_products: bool = False  # throughout the network; see `training_dtype`
    epochs: float | None = None  # in place of `steps`: as many as draw each training window this often, on average
    warmup_steps: int = 0

    def in_steps(self, windows: int) -> "Schedule":
        return self if self.epochs is None else replace(self, steps=math.ceil(self.epochs * windows / self.batch_size))

    def rate_at(self, step: int) -> float:
        rate = self.learning_rate * min((step + 1) / max(self.warmup_steps, 1), 1)
        return rate * ((1 + math.cos(math.pi * step / self.steps)) / 2 if self.anneal else 1)


def class_balanced(labels: NDArray[np.integer], weights: NDArray[np.float64] | None = None) -> NDArray[np.float64]:
    """Sampling weights under which both classes count equally; unlike loss weights, they waste no batch."""
    return (1 if weights is None else weights) / np.bincount(labels, weights)[labels]


def seed_stage(context: FitContext, stage: str) -> None:
    """Seed torch before a stage's network is built, so that its start depends on nothing that ran before it."""
    torch.manual_seed(derived_seed(context.seed, stage))


class _Progress:
    """Saves and restores a stage in mid-training, random state included, so a resumed fit ends the same."""

    def __init__(self, stage: str, network: nn.Module, optimizer: optim.Optimizer, context: FitContext) -> None:
        self.stage, self.network, self.optimizer, self.context = stage, network, optimizer, context
        self.saved_at = time.monotonic()
        self.has_saved = False

    def resume(self) -> int:
        content = self.context.checkpoints.load(self.stage) if self.context.checkpoints else None
        if content is None:
            return 0
        saved = torch.load(io.BytesIO(content), map_location="cpu", weights_only=True)
        if "optimizer" not in saved:  # an earlier release's, so this stage starts again
            return 0
        self.network.load_state_dict(saved["network"])
        self.optimizer.load_state_dict(saved["optimizer"])
        torch.set_rng_state(saved["random"])
        if saved["cuda_random"] is not None and self.context.device.startswith("cuda"):
            torch.cuda.set_rng_state(saved["cuda_random"])
        self.context.curves[self.stage] = saved["curve"]
        return int(saved["step"])

    def save_if_due(self, step: int, finished: bool) -> None:
        checkpoints = self.context.checkpoints
        if checkpoints is None:
            return
        if time.monotonic() - self.saved_at < checkpoints.interval_seconds and not (finished and self.has_saved):
            return
        content = io.BytesIO()
        saved = {
            "step": step,
            "network": self.network.state_dict(),
            "optimizer": self.optimizer.state_dict(),
            "random": torch.get_rng_state(),
            "cuda_random": torch.cuda.get_rng_state() if self.context.device.startswith("cuda") else None,
            "curve": self.context.curves[self.stage],
        }
        torch.save(saved, content)
        checkpoints.save(self.stage, content.getvalue())
        self.saved_at, self.has_saved = time.monotonic(), True


class _Rehearsal:
    """Times the steps after the first, which is slow, if the fit is a rehearsal."""

    def __init__(self, context: FitContext, steps: int) -> None:
        self.context, self.steps, self.started = context, steps, 0.0

    def ends_after(self, step: int, loss: Tensor) -> bool:
        if self.context.skipped_seconds is None:
            return False
        loss.item()  # waits for a GPU
        if step == 0:
            self.started = time.perf_counter()
        elif (seconds := time.perf_counter() - self.started) >= REHEARSAL_SECONDS:
            self.context.skipped_seconds += seconds / step * (self.steps - step - 1)
            return True
        return False


def _drawn_rows(
    weights: NDArray[np.floating], steps: range, batch_size: int, seed: int, device: torch.device
) -> Iterator[tuple[int, Tensor]]:
    """Each step with its rows. They go to the device many steps at a time, since a copy would make a step wait."""
    edges, together = np.cumsum(weights / weights.sum())[:-1], max(ROWS_AT_ONCE // batch_size, 1)
    for first in range(0, len(steps), together):
        block = steps[first : first + together]
        draws = [np.random.default_rng((seed, step)).random(batch_size) for step in block]
        rows = torch.from_numpy(np.searchsorted(edges, draws, side="right")).to(device, non_blocking=True)
        yield from zip(block, rows.unbind(), strict=True)


def train(
    stage: str,
    network: nn.Module,
    batch_loss: Callable[[Tensor], Tensor],
    sampling_weights: NDArray[np.floating],
    schedule: Schedule,
    context: FitContext,
    decayed: Callable[[str], bool] = lambda name: name.endswith("weight"),
) -> None:
    """Minimise `batch_loss(rows)` over rows drawn by `sampling_weights`, and leave the network in evaluation mode.

    `stage` names this training within its fit. `decayed` picks, by name, the parameters that weight decay covers.
    """
    device, schedule = torch.device(context.device), schedule.in_steps(len(sampling_weights))
    if context.fine_tuning:
        steps, rate = min(schedule.steps, FINE_TUNING_STEPS), FINE_TUNING_RATE * schedule.learning_rate
        schedule = replace(schedule, steps=steps, learning_rate=rate, warmup_steps=0)
    network.to(device).train().zero_grad()
    trained = [(name, parameter) for name, parameter in network.named_parameters() if parameter.requires_grad]
    groups = [
        {"params": [parameter for name, parameter in trained if decayed(name) == decays], "weight_decay": decay}
        for decays, decay in ((True, schedule.weight_decay), (False, 0.0))
    ]
    optimizer = make_optimizer(schedule.optimizer, groups, device)
    context.curves[stage] = []
    progress = _Progress(stage, network, optimizer, context)
    seed = derived_seed(context.seed, stage, "batches")
    half_precision = training_dtype(device, schedule.large_products) == torch.bfloat16
    interval = max(1, schedule.steps // CURVE_POINTS)
    losses, rehearsal = [], _Rehearsal(context, schedule.steps)
    remaining = range(progress.resume(), schedule.steps)
    for step, rows in _drawn_rows(sampling_weights, remaining, schedule.batch_size, seed, device):
        with torch.autocast(device.type if half_precision else "cpu", torch.bfloat16, enabled=half_precision):
            loss = batch_loss(rows)
        loss.backward()
        for group in optimizer.param_groups:
            group["lr"] = schedule.rate_at(step)
        optimizer.step()
        optimizer.zero_grad()
        losses.append(loss.detach())
        finished = step + 1 == schedule.steps
        # Reading a loss waits for a GPU, so it is done only now and then. The meta device has no values to read.
        if ((step + 1) % interval == 0 or finished) and device.type != "meta":
            mean_loss = torch.stack(losses).float().mean().item()
            if not math.isfinite(mean_loss):
                raise FitError(f"Training diverged: the loss of stage {stage!r} is not finite.")
            context.curves[stage].append((step + 1, mean_loss))
            losses.clear()
        progress.save_if_due(step + 1, finished)
        if rehearsal.ends_after(step, loss):
            break
    network.eval()


class StepSettings(Settings):
    """The defaults serve a user's own module, which may have an argument `epochs` that means something else."""

    optimizer: OptimizerName = Field("adam", description="Optimiser")
    learning_rate: float = Field(0.001, gt=0, description="Learning rate")
    batch_size: int = Field(64, ge=1, description="Windows in a training step")
    steps: int = Field(300, ge=1, description="Training steps of each network")

    def schedule(self, weight_decay: float, *, anneal: bool = False, large_products: bool = False) -> Schedule:
        return Schedule(
            self.steps, self.batch_size, self.optimizer, self.learning_rate, weight_decay, anneal, large_products
        )


class TrainingSettings(StepSettings):
    """Those of a built-in network, whose YAML file sets them."""

    epochs: float | None = Field(None, gt=0, description="Passes over the training windows, in place of steps")

    def schedule(self, weight_decay: float, *, anneal: bool = False, large_products: bool = False) -> Schedule:
        return replace(super().schedule(weight_decay, anneal=anneal, large_products=large_products), epochs=self.epochs)
