"""Stacked sigmoid autoencoders, trained layer by layer: Qi's robust ones and Yuan's denoising ones."""

import math
from collections.abc import Collection
from functools import partial

import numpy as np
import torch
from torch import Tensor, nn

from pipelines.learning.batches import device_of, on_device
from pipelines.learning.layers import Dropout, Standardize, glorot_linear, load_weights
from pipelines.learning.losses import correntropy, sparsity_divergence, to_unit_range
from pipelines.learning.method import FitContext, State
from pipelines.learning.tables.classifier import Classifier
from pipelines.learning.tables.networks import BATCH_ROWS, apply_to_rows, train_on_labels
from pipelines.learning.tables.rows import FeatureTable, Labels
from pipelines.learning.tables.settings import StackClassifierSettings, StackSettings
from pipelines.learning.training import Schedule, seed_stage, train

SUPERVISED = ("steps", "epochs", "fine_tune")


def _schedule(settings: StackSettings, steps: int, epochs: float | None, anneal: bool) -> Schedule:
    rate, decay = settings.learning_rate, settings.weight_decay
    return Schedule(steps, settings.batch_size, "adam", rate, decay, anneal, epochs=epochs)


class GroupedLinear(nn.Module):
    """A separate layer for each group of (groups, batch, inputs), all in one batched product."""

    def __init__(self, groups: int, inputs: int, outputs: int) -> None:
        super().__init__()
        bound = math.sqrt(6 / (inputs + outputs))
        self.weight = nn.Parameter(torch.empty(groups, inputs, outputs).uniform_(-bound, bound))
        self.bias = nn.Parameter(torch.zeros(groups, 1, outputs))

    def forward(self, values: Tensor) -> Tensor:
        return torch.baddbmm(self.bias, values, self.weight)


class Autoencoder(nn.Module):
    def __init__(self, encoder: GroupedLinear, settings: StackSettings) -> None:
        super().__init__()
        groups, inputs, outputs = encoder.weight.shape
        self.settings = settings
        self.corrupt = Dropout(settings.corruption)
        self.encoder, self.decoder = encoder, GroupedLinear(groups, outputs, inputs)

    def forward(self, values: Tensor) -> Tensor:
        """The loss: summed over cells, units and groups, and averaged over the batch."""
        settings = self.settings
        hidden = self.encoder(self.corrupt(values - 0.5)).sigmoid()
        logits = self.decoder(hidden - 0.5)
        match settings.reconstruction:
            case "cross_entropy":
                loss = nn.functional.binary_cross_entropy_with_logits(logits, values.clamp(0, 1), reduction="sum")
            case "squared_error":
                loss = (logits.sigmoid() - values).square().sum() / 2
            case "correntropy":
                loss = -correntropy(logits.sigmoid() - values, settings.sigma).sum()
        loss = loss / values.shape[1]
        if settings.beta:
            loss = loss + settings.beta * sparsity_divergence(hidden.transpose(0, 1), settings.rho).sum()
        return loss


class Stack(nn.Module):
    """From (batch, groups, inputs) to (batch, groups * features).

    Each layer takes its input less a half. That only moves its bias, and a sigmoid network then trains far sooner.
    """

    def __init__(self, groups: int, inputs: int, settings: StackSettings) -> None:
        super().__init__()
        self.settings = settings
        self.standardize = Standardize(groups, inputs)
        self.first = GroupedLinear(groups, inputs, settings.hidden_size)
        self.second = GroupedLinear(groups, settings.hidden_size, settings.feature_count)

    def layer_input(self, rows: Tensor, depth: int) -> Tensor:
        values = to_unit_range(self.standardize(rows)).transpose(0, 1)
        for layer in (self.first, self.second)[:depth]:
            values = layer(values - 0.5).sigmoid()
        return values

    def forward(self, rows: Tensor) -> Tensor:
        return self.layer_input(rows, 2).transpose(0, 1).flatten(1)

    def pretrain(
        self, table: FeatureTable, context: FitContext, spread: float | None = None, later: Collection[str] = ()
    ) -> None:
        """With `spread`, the inputs keep their sizes relative to each other, as principal components should.

        `later` are the parameters on which neither the table nor the pretraining depends.
        """
        self.standardize.fit(table)
        if spread is not None:
            factor = spread / max(float(np.sqrt(table.var(axis=0).mean())), 1e-5)
            self.standardize.scale = torch.full_like(self.standardize.scale, factor)
            self.standardize.shift = -factor * torch.from_numpy(table.mean(axis=0))
        self.to(context.device)
        if self.settings.pretrain_steps or self.settings.pretrain_epochs:
            for depth, (layer, unused) in enumerate(((self.first, {*later, "feature_count"}), (self.second, later))):
                stage = f"autoencoder {depth + 1}"
                fit = partial(self._pretrain_layer, stage, layer, depth, table, context)
                layer.load_state_dict(context.reuse(stage, fit, self.settings, unused))

    def _pretrain_layer(
        self, stage: str, layer: GroupedLinear, depth: int, table: FeatureTable, context: FitContext
    ) -> State:
        # In batches, the values between the layers stay in the cache.
        batches = on_device(table, context.device).split(BATCH_ROWS)
        with torch.no_grad():
            inputs = torch.cat([self.layer_input(rows, depth) for rows in batches], dim=1)
        settings = self.settings
        seed_stage(context, stage)
        autoencoder = Autoencoder(layer, settings)
        schedule = _schedule(settings, settings.pretrain_steps, settings.pretrain_epochs, anneal=False)
        everyone = np.ones(inputs.shape[1])
        train(stage, autoencoder, lambda rows: autoencoder(inputs.index_select(1, rows)), everyone, schedule, context)
        return {name: values.clone() for name, values in layer.state_dict().items()}


class StackClassifier(Classifier):
    """A softmax on a stack. Without pretraining it is a plain neural network."""

    fine_tunes = True
    network: nn.Sequential

    def __init__(self, settings: StackClassifierSettings) -> None:
        self.settings = settings

    def _build(self, inputs: int) -> Stack:
        stack = Stack(1, inputs, self.settings)
        self.network = nn.Sequential(stack, glorot_linear(self.settings.feature_count, 2))
        return stack

    def fit(self, table: FeatureTable, labels: Labels, context: FitContext) -> None:
        settings, table = self.settings, table[:, None]
        seed_stage(context, "stack")
        if not context.fine_tuning:
            self._build(table.shape[2]).pretrain(table, context, settings.input_spread, SUPERVISED)
        self.network[0].requires_grad_(settings.fine_tune)
        schedule = _schedule(settings, settings.steps, settings.epochs, anneal=True)
        seed_stage(context, "softmax")
        train_on_labels(
            "softmax", self.network, table, labels, schedule, context, decayed=lambda name: name == "1.weight"
        )

    def predict(self, table: FeatureTable) -> FeatureTable:
        return apply_to_rows(lambda rows: self.network(rows).softmax(1)[:, 1], table[:, None], device_of(self.network))

    def movable_networks(self) -> list[nn.Module]:
        return [self.network]

    def state(self) -> State:
        return self.network.state_dict()

    def restore(self, state: State) -> None:
        self._build(state["0.standardize.scale"].shape[1])
        load_weights(self.network, state)
