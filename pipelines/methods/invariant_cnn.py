"""Our own method for people never seen: one small network reads every channel, and their order is pooled away."""

import numpy as np
import torch
from numpy.typing import NDArray
from pydantic import Field
from scipy.special import expit
from torch import Tensor, nn

from pipelines.features.rhythm import RhythmView
from pipelines.features.view import View
from pipelines.learning.batches import Batches, apply_in_batches, device_of
from pipelines.learning.layers import Dropout, Standardize, load_weights
from pipelines.learning.method import FitContext, Method, State
from pipelines.learning.training import class_balanced, seed_stage, train
from pipelines.learning.training_settings import TrainingSettings
from pipelines.store.windows import Windows

VIEW = RhythmView()
# A window's score is a mean over its seconds, so a few of them estimate it, and the noise regularises.
SECONDS_A_STEP = 4


class InvariantCnnSettings(TrainingSettings):
    kernel_seconds: int = Field(ge=1, le=5, description="Length of the convolution over each channel")
    filters: int = Field(ge=1, le=1024, description="Filters in each layer")
    amplitude: bool = Field(description="Whether the network sees the level, the one feature that depends on gain")
    gain_noise: float = Field(ge=0, description="Deviation of a training window's random gain, in log10 of power")
    feature_noise: float = Field(ge=0, description="Deviation of its random offset in each standardised feature")
    channel_dropout: float = Field(ge=0, lt=1, description="Share of the channels that a training window leaves out")
    dropout: float = Field(ge=0, lt=1, description="Dropout after pooling")
    weight_decay: float = Field(ge=0, description="Weight decay")


class InvariantNetwork(nn.Module):
    def __init__(self, features: int, settings: InvariantCnnSettings) -> None:
        super().__init__()
        filters = settings.filters
        self.standardize = Standardize(features)
        self.each_channel = nn.Sequential(
            nn.Linear(settings.kernel_seconds * features, filters), nn.ReLU(), nn.Linear(filters, filters), nn.ReLU()
        )
        self.head = nn.Sequential(
            Dropout(settings.dropout), nn.Linear(2 * filters, filters), nn.ReLU(), nn.Linear(filters, 1)
        )

    def forward(self, standardized: Tensor) -> Tensor:
        """A logit for each (..., kernel, channels, features). The mean sees a wide seizure, the maximum a focal one."""
        channels = self.each_channel(standardized.transpose(-3, -2).flatten(-2))
        return self.head(torch.cat([channels.mean(dim=-2), channels.max(dim=-2).values], dim=-1)).squeeze(-1)


class InvariantCnn(Method[InvariantCnnSettings]):
    settings_type = InvariantCnnSettings
    network: InvariantNetwork

    @property
    def uses_gpu(self) -> bool:
        return True

    def views(self) -> list[View]:
        return [VIEW]

    def _seconds(self, windows: Windows, device: torch.device | str) -> tuple[Batches, NDArray[np.int64]]:
        """Each second that any window holds, once, and the rows of those that make up each window."""
        positions = windows.positions(VIEW, self.settings.window_seconds)
        centres, first_use, rows = np.unique(positions, return_index=True, return_inverse=True)
        users = windows[first_use // positions.shape[1]]
        seconds = Windows(windows.frames, centres, users.firsts, users.lasts)
        return Batches(seconds, VIEW, self.settings.kernel_seconds, device), rows.reshape(positions.shape)

    def _augmented(self, frames: Tensor, positions: Tensor) -> Tensor:
        """Windows as another person and amplifier might have given them: fewer channels, and lasting offsets."""
        settings, device = self.settings, frames.device
        _, channels, features = frames.shape
        order = torch.rand(len(positions), 1, 1, channels, device=device).argsort()
        kept = order[..., : max(1, round(channels * (1 - settings.channel_dropout)))]
        offsets = settings.feature_noise * torch.randn(len(positions), 1, 1, 1, features, device=device)
        level_scale = self.network.standardize.scale[0]
        offsets[..., 0] = settings.gain_noise * level_scale * torch.randn_like(offsets[..., 0])
        return nn.functional.embedding(positions[..., None] * channels + kept, frames.flatten(0, 1)).add_(offsets)

    def fit(self, windows: Windows, context: FitContext) -> None:
        settings, device = self.settings, context.device
        sample = windows.sample_frames(VIEW, settings.window_seconds, at_most=2048)
        sample = sample.reshape(-1, sample.shape[-1])
        if not settings.amplitude:
            sample[:, 0] = 0  # a feature that is constant in the sample is scaled to nothing
        seed_stage(context, "network")
        self.network = InvariantNetwork(sample.shape[1], settings)
        self.network.standardize.fit(sample)
        seconds, rows_of_windows = self._seconds(windows, device)
        seconds.transform_frames(self.network.standardize.to(device), torch.float32)
        members = torch.from_numpy(rows_of_windows).to(device)
        labels = torch.tensor(windows.labels, dtype=torch.float32, device=device)

        def batch_loss(rows: Tensor) -> Tensor:
            drawn = torch.randint(members.shape[1], (len(rows), SECONDS_A_STEP), device=device)
            logits = self.network(self._augmented(seconds.frames, seconds.positions[members[rows[:, None], drawn]]))
            return nn.functional.binary_cross_entropy_with_logits(logits.mean(dim=1), labels[rows])

        schedule = settings.schedule(settings.weight_decay, anneal=True)
        train("network", self.network, batch_loss, class_balanced(windows.labels), schedule, context)

    def predict(self, windows: Windows) -> NDArray[np.float32]:
        seconds, members = self._seconds(windows, device_of(self.network))
        logits = apply_in_batches(lambda frames: self.network(self.network.standardize(frames)), [seconds])
        return expit(logits[members].mean(axis=1))

    def state(self) -> State:
        return {"network": self.network.state_dict()}

    def restore(self, state: State) -> None:
        self.network = InvariantNetwork(len(state["network"]["standardize.scale"]), self.settings)
        load_weights(self.network, state["network"])
