"""Liu, Xiao, Hsaio and Tseng (2019): a convolutional stream for each view, joined by shared layers."""

import math
from collections.abc import Sequence
from itertools import islice, pairwise
from typing import Any, Literal

import numpy as np
import torch
from numpy.typing import NDArray
from pydantic import Field
from torch import Tensor, nn

from pipelines.features.bands import BandView
from pipelines.features.pca import PcaView
from pipelines.features.view import View
from pipelines.learning.batches import Batches, apply_in_batches, device_of
from pipelines.learning.layers import (
    Dropout,
    SizedLinear,
    Standardize,
    TimeConvolution,
    glorot_linear,
    load_weights,
)
from pipelines.learning.method import FitContext, Method, Settings, State
from pipelines.learning.precision import LARGE_PRODUCT, training_dtype
from pipelines.learning.training import TrainingSettings, class_balanced, seed_stage, train
from pipelines.store.windows import Windows


class LiuViewSettings(Settings):
    views: Literal["both", "pca", "bands"] = Field(description="Which views are used")
    frame_seconds: int = Field(ge=1, description="Length of one frame")

    def chosen_views(self) -> list[View]:
        views = [PcaView(self.frame_seconds), BandView(self.frame_seconds)]
        return [view for view in views if self.views in ("both", view.name)]


class MultiviewCnnSettings(LiuViewSettings, TrainingSettings):
    depth: int = Field(ge=1, le=16, description="Convolutional layers in each stream")
    filters: int = Field(ge=1, le=4096, description="Filters in each convolutional layer (F)")
    stream_width: int = Field(ge=1, le=4096, description="Units that end each stream (D)")
    shared_width: int = Field(ge=4, le=8192, description="Units of the first shared layer; the next two halve it")
    dropout: float = Field(ge=0, lt=1, description="Dropout between convolutional layers (p)")
    l2: float = Field(ge=0, description="Weight of the squared convolution kernels in the loss (lambda)")


class Stream(nn.Module):
    """The convolutions and the dense layer of one view."""

    def __init__(self, frame_shape: Sequence[int], settings: MultiviewCnnSettings) -> None:
        super().__init__()
        self.standardize = Standardize(*frame_shape)
        frames = max(1, settings.window_seconds // settings.frame_seconds)
        inputs = math.prod(frame_shape)
        self.convolutions = nn.Sequential()
        for layer in range(settings.depth):
            width = 1 if layer == 0 else min(3, frames)
            convolution = TimeConvolution(inputs, settings.filters, width)
            nn.init.kaiming_uniform_(convolution.weight, nonlinearity="linear")  # LeCun's uniform start
            nn.init.zeros_(convolution.bias)
            self.convolutions.extend([convolution, nn.ReLU()])
            if layer < settings.depth - 1:
                self.convolutions.append(Dropout(settings.dropout))
            inputs, frames = settings.filters, frames - width + 1
        self.dense = glorot_linear(frames * settings.filters, settings.stream_width, SizedLinear)

    def embed(self, frames: Tensor) -> Tensor:
        """The first convolution sees one frame at a time, so overlapping windows can share it."""
        return self.convolutions[0](self.standardize(frames).flatten(1))

    def forward(self, frames: Tensor, layers_done: int) -> Tensor:
        for layer in islice(self.convolutions, layers_done, None):
            frames = layer(frames)
        return self.dense(frames.flatten(1)).tanh().float()


class MultiviewNetwork(nn.Module):
    def __init__(self, frame_shapes: Sequence[Sequence[int]], settings: MultiviewCnnSettings) -> None:
        super().__init__()
        self.streams: Any = nn.ModuleList(Stream(shape, settings) for shape in frame_shapes)
        widths = [settings.stream_width * len(frame_shapes), *(settings.shared_width // share for share in (1, 2, 4))]
        self.shared = nn.Sequential()
        for inputs, outputs in pairwise(widths):
            self.shared.extend([glorot_linear(inputs, outputs, SizedLinear), nn.Tanh()])
        self.shared.append(glorot_linear(widths[-1], 2, SizedLinear))

    def forward(self, *views: Tensor, layers_done: int = 0) -> Tensor:
        """Logits from each view's standardised (batch, frames, features), or from its stream's first layers."""
        ends = [stream(view, layers_done) for stream, view in zip(self.streams, views, strict=True)]
        return self.shared(torch.cat(ends, dim=1)).float()


class MultiviewCnn(Method[MultiviewCnnSettings]):
    """Liu's network as a method."""

    settings_type = MultiviewCnnSettings
    view_parameters = ("views", "frame_seconds")
    network: MultiviewNetwork

    @property
    def uses_gpu(self) -> bool:
        return True

    @property
    def fine_tunes(self) -> bool:
        return True

    def views(self) -> list[View]:
        return self.settings.chosen_views()

    def _batches(self, windows: Windows, device: torch.device | str) -> list[Batches]:
        return [Batches(windows, view, self.settings.window_seconds, device) for view in self.views()]

    def fit(self, windows: Windows, context: FitContext) -> None:
        settings = self.settings
        samples = [windows.sample_frames(view, settings.window_seconds, at_most=2048) for view in self.views()]
        seed_stage(context, "network")
        if not context.fine_tuning:
            self.network = MultiviewNetwork([sample.shape[1:] for sample in samples], settings)
            for stream, sample in zip(self.network.streams, samples, strict=True):
                stream.standardize.fit(sample)
        schedule = settings.schedule(weight_decay=2 * settings.l2)  # the penalty has no factor of a half
        sources = self._batches(windows, context.device)
        for stream, sample, source in zip(self.network.streams, samples, sources, strict=True):
            first_product = settings.batch_size * source.positions.shape[1] * sample[0].size * settings.filters
            dtype = training_dtype(context.device, first_product >= LARGE_PRODUCT)
            source.transform_frames(nn.Sequential(stream.standardize.to(context.device), nn.Flatten()), dtype)
        labels = torch.tensor(windows.labels, device=context.device)

        def batch_loss(rows: Tensor) -> Tensor:
            return nn.functional.cross_entropy(
                self.network(*(source(rows) for source in sources)), labels.index_select(0, rows)
            )

        train(
            "network",
            self.network,
            batch_loss,
            class_balanced(windows.labels),
            schedule,
            context,
            decayed=lambda name: "convolutions" in name and name.endswith("weight"),
        )

    def predict(self, windows: Windows) -> NDArray[np.float32]:
        sources = self._batches(windows, device_of(self.network))
        with torch.no_grad():
            for stream, source in zip(self.network.streams, sources, strict=True):
                source.transform_frames(stream.embed, torch.float32)
            # The convolutions are unpadded, so windows that overlap can share them all, and not only the first.
            layers = len(stream.convolutions) if all(source.are_overlapping_runs for source in sources) else 1
            for stream, source in zip(self.network.streams, sources, strict=True):
                if layers > 1:
                    source.convolve(stream.convolutions[1:])
        return apply_in_batches(lambda *views: self.network(*views, layers_done=layers).softmax(dim=1)[:, 1], sources)

    def movable_networks(self) -> list[nn.Module]:
        return [self.network]

    def state(self) -> State:
        return {"network": self.network.state_dict()}

    def restore(self, state: State) -> None:
        weights = state["network"]
        shapes = [weights[f"streams.{index}.standardize.scale"].shape for index in range(len(self.views()))]
        self.network = MultiviewNetwork(shapes, self.settings)
        load_weights(self.network, weights)
