"""Training a user's torch module with the shared loop."""

from collections.abc import Callable

import torch
from pydantic import Field
from torch import Tensor, nn

from pipelines.learning.adapters.base import UserMethod, UserSettings
from pipelines.learning.batches import device_of
from pipelines.learning.layers import load_weights
from pipelines.learning.method import FitContext, FitError, State
from pipelines.learning.tables.classifier import Classifier
from pipelines.learning.tables.networks import apply_to_rows, train_on_labels
from pipelines.learning.tables.rows import FeatureTable, Labels
from pipelines.learning.training import Schedule, StepSettings, seed_stage


class ModuleSettings(UserSettings, StepSettings):
    weight_decay: float = Field(0.0, ge=0, description="L2 penalty")


class TwoLogits(nn.Module):
    """Gives the module its rows in their own shape, and accepts one logit or two from it."""

    def __init__(self, module: nn.Module, row_shape: tuple[int, ...]) -> None:
        super().__init__()
        self.module, self.row_shape = module, row_shape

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

    def try_on(self, table: FeatureTable) -> None:
        self.row_shape = table.shape[1:]
        with torch.no_grad():
            TwoLogits(self.construct(), self.row_shape)(torch.from_numpy(table).flatten(1))

    def new_classifier(self) -> Classifier:
        schedule = self.settings.schedule(self.settings.weight_decay)
        return ModuleClassifier(lambda: TwoLogits(self.construct(), self.row_shape), schedule)
