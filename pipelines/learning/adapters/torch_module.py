"""Training a user's torch module with the shared loop."""

import contextlib
import inspect
import os
import tempfile
from collections.abc import Callable
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import numpy as np
import torch
from pydantic import Field
from torch import Tensor, nn

from pipelines.learning.adapters.base import UserMethod, UserSettings
from pipelines.learning.adapters.pretrained import checkpoints_opened, is_checkpoint
from pipelines.learning.batches import device_of
from pipelines.learning.layers import load_weights
from pipelines.learning.method import FitContext, FitError, State
from pipelines.learning.tables.classifier import Classifier
from pipelines.learning.tables.networks import apply_to_rows, train_on_labels
from pipelines.learning.tables.rows import FeatureTable, Labels
from pipelines.learning.training import Schedule, StepSettings, seed_stage


class ModuleSettings(UserSettings, StepSettings):
    weight_decay: float = Field(0.0, ge=0, description="L2 penalty; with adamw, decoupled decay")
    warmup_steps: int = Field(0, ge=0, description="Steps over which the learning rate rises from zero")
    frozen: str | None = Field(None, description="Submodules that are not trained, by name, separated by commas")


def _named_parts(module: nn.Module, names: str | None) -> list[nn.Module]:
    parts = []
    for pattern in filter(None, map(str.strip, "" if names in (None, "none") else str(names).split(","))):
        if not (found := [part for name, part in module.named_modules() if name and fnmatchcase(name, pattern)]):
            children = ", ".join(dict(module.named_children())) or "none"
            raise FitError(f"`frozen` names {pattern!r}, which is no submodule. Its submodules are: {children}.")
        parts += found
    return parts


class TwoLogits(nn.Module):
    """Gives the module its rows in their own shape, and accepts one logit or two from it."""

    def __init__(self, module: nn.Module, row_shape: tuple[int, ...], frozen: str | None) -> None:
        super().__init__()
        self.module, self.row_shape = module, row_shape
        self.frozen = [part.requires_grad_(False) for part in _named_parts(module, frozen)]
        if self.frozen and not any(each.requires_grad for each in module.parameters()):
            raise FitError(f"`frozen` is {frozen!r}, which leaves nothing to train.")

    def train(self, mode: bool = True) -> "TwoLogits":
        """A frozen part keeps its batch statistics too."""
        super().train(mode)
        for part in self.frozen:
            part.eval()
        return self

    def forward(self, rows: Tensor) -> Tensor:
        logits = self.module(rows.unflatten(1, self.row_shape))
        shape = tuple(logits.shape) if isinstance(logits, Tensor) else type(logits).__name__
        if shape in ((len(rows),), (len(rows), 1)):
            return torch.stack([torch.zeros_like(logits.flatten()), logits.flatten()], dim=1)
        if shape != (len(rows), 2):
            name = type(self.module).__name__
            raise FitError(f"{name} returned {shape} for {len(rows)} windows. Return one or two logits a window.")
        return logits


class ModuleClassifier(Classifier):
    fine_tunes = True
    network: nn.Module

    def __init__(self, build: Callable[[], nn.Module], schedule: Schedule) -> None:
        self.build, self.schedule = build, schedule

    def fit(self, table: FeatureTable, labels: Labels, context: FitContext) -> None:
        seed_stage(context, "network")
        if not context.fine_tuning:
            self.network = self.build()
        train_on_labels("network", self.network, table, labels, self.schedule, context)

    def predict(self, table: FeatureTable) -> FeatureTable:
        return apply_to_rows(lambda rows: self.network(rows).softmax(dim=1)[:, 1], table, device_of(self.network))

    def movable_networks(self) -> list[nn.Module]:
        return [self.network]

    def state(self) -> State:
        return self.network.state_dict()

    def restore(self, state: State) -> None:
        self.network = self.build()
        load_weights(self.network, state)


class ModuleMethod(UserMethod[ModuleSettings]):
    """A user's torch module as a method."""

    settings_type = ModuleSettings

    @property
    def uses_gpu(self) -> bool:
        return True

    def _option(self, name: str, default: Any) -> Any:
        return default if name in inspect.signature(self.user_class).parameters else getattr(self.settings, name)

    def _network(self) -> nn.Module:
        """Built from the model's own copies of the checkpoints, once it has them."""
        arguments = self.arguments()
        with tempfile.TemporaryDirectory() if self.checkpoints else contextlib.nullcontext("") as folder:
            copies = {path: f"{folder}/{index}-{Path(path).name}" for index, path in enumerate(self.checkpoints)}
            for path, copy in copies.items():
                Path(copy).write_bytes(self.checkpoints[path])
            named = {name: str(value) for name, value in arguments.items() if is_checkpoint(value)}
            with checkpoints_opened(copies) as opened:
                module = self.user_class(**arguments | {name: copies.get(path, path) for name, path in named.items()})
        read = sorted(path for path in {*opened, *named.values()} if Path(path).is_file())
        self.checkpoints = self.checkpoints or {path: Path(path).read_bytes() for path in read}
        return TwoLogits(module, self.row_shape, self._option("frozen", None))

    def try_on(self, table: FeatureTable) -> None:
        self.row_shape = table.shape[1:]
        with torch.no_grad():
            self._network()(torch.from_numpy(table).flatten(1))

    def new_classifier(self) -> Classifier:
        schedule = self.settings.schedule(self.settings.weight_decay)
        return ModuleClassifier(self._network, replace(schedule, warmup_steps=self._option("warmup_steps", 0)))

    def state(self) -> State:
        kept = {
            str(index): {
                "path": np.frombuffer(os.fsencode(path), np.uint8),
                "content": np.frombuffer(content, np.uint8),
            }
            for index, (path, content) in enumerate(self.checkpoints.items())
        }
        return super().state() | {"checkpoints": kept}

    def restore(self, state: State) -> None:
        kept = state.get("checkpoints", {}).values()
        self.checkpoints = {os.fsdecode(each["path"].tobytes()): each["content"].tobytes() for each in kept}
        super().restore(state)
