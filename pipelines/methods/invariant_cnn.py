"""Our own method for subjects never seen: one small network reads every channel, and their order is pooled away."""

from dataclasses import replace
from functools import cache
from typing import Literal

import numpy as np
import torch
from numpy.typing import NDArray
from pydantic import Field
from scipy.special import expit
from torch import Tensor, nn

from pipelines.datasets.simulated.normal import asleep, normal_eeg, restless
from pipelines.features.rhythm import NarrowRhythmView, RhythmView
from pipelines.features.view import MARGIN_SECONDS, Excerpt, View
from pipelines.learning.batches import Batches, apply_in_batches, device_of, look_up
from pipelines.learning.layers import Dropout, Standardize, load_weights
from pipelines.learning.method import FitContext, Method, State
from pipelines.learning.training import TrainingSettings, class_balanced, seed_stage, train
from pipelines.store.baseline import QUANTILE
from pipelines.store.windows import Windows

VIEWS = {view.name: view for view in (RhythmView(), NarrowRhythmView())}
# A window's score is a mean over its seconds, so a few of them estimate it, and the noise regularises.
SECONDS_A_STEP = 4
NORMAL_SUBJECTS, NORMAL_CHANNELS, NORMAL_SECONDS = 256, 8, 6
RESTLESS, ASLEEP = 0.75, 0.15  # shares of those subjects
LOUDEST = 1.6  # of the others, against their baseline


class InvariantCnnSettings(TrainingSettings):
    kernel_seconds: int = Field(ge=1, le=5, description="Length of the convolution over each channel")
    filters: int = Field(ge=1, le=1024, description="Filters in each layer")
    amplitude: bool = Field(description="Whether the network sees the level, the one feature that depends on gain")
    gain_noise: float = Field(ge=0, description="Deviation of a training window's random gain, in log10 of power")
    feature_noise: float = Field(ge=0, description="Deviation of its random offset in each standardised feature")
    channel_dropout: float = Field(ge=0, lt=1, description="Share of the channels that a training window leaves out")
    dropout: float = Field(ge=0, lt=1, description="Dropout after pooling")
    weight_decay: float = Field(ge=0, description="Weight decay")
    view: Literal["rhythm", "narrow_rhythm"] = Field(
        "rhythm", description="The narrow one also skips unusable channels"
    )
    normal_share: float = Field(0, ge=0, le=0.5, description="Share of each batch that is made-up normal EEG")
    equal_subjects: bool = Field(False, description="Whether each subject is drawn equally often within a class")
    hard_share: float = Field(
        0, ge=0, lt=1, description="After half the steps, the share of background that is drawn by how wrong it was"
    )


@cache
def _normal_frames(view: View, rate: float, against_baseline: bool) -> NDArray[np.floating]:
    """(subjects, seconds, channels, features) of made-up EEG, the same for every fit."""
    random, samples = np.random.default_rng(0), round((NORMAL_SECONDS + 2 * MARGIN_SECONDS) * rate)
    starts = np.rint((MARGIN_SECONDS + np.arange(NORMAL_SECONDS)) * rate).astype(np.int64)

    def frames_of(signals: list[NDArray[np.float32]]) -> NDArray[np.float32]:
        # End to end, each with its own margins: one call is several times quicker than one a subject.
        everyones = np.add.outer(samples * np.arange(NORMAL_SUBJECTS), starts).ravel()
        return view.compute(Excerpt(np.hstack(signals), rate, everyones)).astype(np.float32)

    signals = [normal_eeg(random, NORMAL_CHANNELS, samples, rate) for _ in range(NORMAL_SUBJECTS)]
    shape = NORMAL_SUBJECTS, NORMAL_SECONDS, NORMAL_CHANNELS, -1
    if not against_baseline:
        return frames_of(signals).reshape(shape)
    # Its small size no longer tells normal EEG from a seizure, so more of its forms must be met.
    signals = [restless(random, each, rate) if random.random() < RESTLESS else each for each in signals]
    baselines = np.nan_to_num(np.quantile(view.levels(frames_of(signals)).reshape(shape), QUANTILE, axis=1))
    louder = [
        asleep(random, each, rate) if random.random() < ASLEEP else each * np.float32(random.uniform(1, LOUDEST))
        for each in signals
    ]
    return view.relative(frames_of(louder), baselines.repeat(NORMAL_SECONDS, axis=0)).astype(np.float32).reshape(shape)


class InvariantNetwork(nn.Module):
    def __init__(self, features: int, settings: InvariantCnnSettings) -> None:
        super().__init__()
        filters = settings.filters
        self.standardize = Standardize(features)
        self.each_channel = nn.Sequential(
            nn.Linear(settings.kernel_seconds * features, filters),
            nn.ReLU(inplace=True),
            nn.Linear(filters, filters),
            nn.ReLU(inplace=True),
        )
        self.head = nn.Sequential(
            Dropout(settings.dropout), nn.Linear(2 * filters, filters), nn.ReLU(), nn.Linear(filters, 1)
        )

    def forward(self, standardized: Tensor, usable: Tensor | None = None) -> Tensor:
        """A logit for each (..., kernel, channels, features). The mean sees a wide seizure, the maximum a focal one.

        `usable` is (..., channels, 1), and 0 for the channels that are left out.
        """
        channels = self.each_channel(standardized.transpose(-3, -2).flatten(-2))
        if usable is None:
            mean = channels.mean(dim=-2)
        else:
            channels = channels * usable  # none is negative, so the maximum passes over these zeros
            mean = channels.sum(dim=-2) / usable.sum(dim=-2).clamp(min=1)
        # `max` also finds the places, which is slow but makes its gradient quick.
        highest = channels.max(dim=-2).values if self.training else channels.amax(dim=-2)
        return self.head(torch.cat([mean, highest], dim=-1)).squeeze(-1)


class InvariantCnn(Method[InvariantCnnSettings]):
    settings_type = InvariantCnnSettings
    view_parameters = ("view",)
    any_channels = True
    network: InvariantNetwork

    @property
    def uses_gpu(self) -> bool:
        return True

    @property
    def skips_flat_channels(self) -> bool:
        return self.settings.view == NarrowRhythmView.name

    @property
    def fine_tunes(self) -> bool:
        return True

    @property
    def context_seconds(self) -> int:
        return self.settings.kernel_seconds - 1

    def views(self) -> list[View]:
        return [VIEWS[self.settings.view]]

    def _seconds(self, windows: Windows, device: torch.device | str) -> tuple[Batches, NDArray[np.int64]]:
        """Each second that any window holds, once, and the rows of those that make up each window."""
        (view,) = self.views()
        positions = windows.positions(view, self.settings.window_seconds)
        first_user = np.full(positions.max() + 1, len(windows))
        np.minimum.at(first_user, positions.ravel(), np.arange(len(windows)).repeat(positions.shape[1]))
        centres = np.flatnonzero(is_held := first_user < len(windows))
        seconds = windows[first_user[centres]].at(centres)
        return Batches(seconds, view, self.settings.kernel_seconds, device), (is_held.cumsum() - 1)[positions]

    def _standardized(self, frames: Tensor) -> Tensor:
        """The mark of a usable channel stays as it is, at the end."""
        if not self.skips_flat_channels:
            return self.network.standardize(frames)
        return torch.cat([self.network.standardize(frames[..., :-1]), frames[..., -1:]], dim=-1)

    def _split(self, frames: Tensor) -> tuple[Tensor, Tensor | None]:
        """(..., kernel, channels, features) as the network's two arguments."""
        return (frames[..., :-1], frames[..., -1:].amin(dim=-3)) if self.skips_flat_channels else (frames, None)

    def _some_channels(self, frames: Tensor, positions: Tensor) -> Tensor:
        """The windows at these (windows, seconds, kernel) positions, each with a random part of its channels."""
        channels = frames.shape[1]
        draws = torch.rand(len(positions), 1, 1, channels, device=frames.device)
        if self.skips_flat_channels:  # the usable ones first
            draws -= look_up(frames[..., -1], positions[:, :1, :1])
        kept = draws.argsort()[..., : max(1, round(channels * (1 - self.settings.channel_dropout)))]
        return nn.functional.embedding(positions[..., None] * channels + kept, frames.flatten(0, 1))

    def _normal_windows(self, normal: Tensor, count: int, channels: int) -> Tensor:
        """Shaped as `_some_channels` gives them."""
        kernel, device = self.settings.kernel_seconds, normal.device
        subjects = torch.randint(NORMAL_SUBJECTS, (count, 1, 1, 1), device=device)
        firsts = torch.randint(NORMAL_SECONDS - kernel + 1, (count, SECONDS_A_STEP, 1, 1), device=device)
        seconds = subjects * NORMAL_SECONDS + firsts + torch.arange(kernel, device=device)[:, None]
        drawn = torch.randint(NORMAL_CHANNELS, (count, 1, 1, channels), device=device)
        return nn.functional.embedding(seconds * NORMAL_CHANNELS + drawn, normal.flatten(0, 2))

    def _with_offsets(self, features: Tensor) -> Tensor:
        """Windows as another subject and amplifier might have given them."""
        settings = self.settings
        offsets = settings.feature_noise * torch.randn(
            len(features), 1, 1, 1, features.shape[-1], device=features.device
        )
        offsets[..., 0] = settings.gain_noise * self.network.standardize.scale[0] * torch.randn_like(offsets[..., 0])
        return features + offsets

    def _new_network(self, windows: Windows, context: FitContext) -> InvariantNetwork:
        sample = windows.sample_frames(self.views()[0], self.settings.window_seconds, at_most=2048)
        sample = sample.reshape(-1, sample.shape[-1])
        if self.skips_flat_channels:
            if not sample[:, -1].any():
                context.caps["usable"] = (
                    "Every channel of the training data is flat, so nothing is learnt. Check their unit."
                )
            sample = sample[sample[:, -1] == sample[:, -1].max(), :-1]
        if not self.settings.amplitude:
            sample[:, 0] = 0  # a feature that is constant in the sample is scaled to nothing
        seed_stage(context, "network")
        network = InvariantNetwork(sample.shape[1], self.settings)
        network.standardize.fit(sample)
        return network

    def fit(self, windows: Windows, context: FitContext) -> None:
        settings, device = self.settings, context.device
        # A window's seconds count alike, so its label must be that of its middle, even if it will be scored causally.
        windows = replace(windows, causal=False)
        if not context.fine_tuning:
            self.network = self._new_network(windows, context).to(device)
        seconds, rows_of_windows = self._seconds(windows, device)
        seconds.transform_frames(self._standardized, torch.float32)
        members = torch.from_numpy(rows_of_windows).to(device)
        labels = torch.tensor(windows.labels, dtype=torch.float32, device=device)
        if made_up := round(settings.normal_share * settings.batch_size):
            # Every rate from 128 Hz up gives the same narrow bands, and from 256 Hz the same wide ones.
            rate = min(self.montage.sampling_rate, 128 if self.skips_flat_channels else 256)
            made_up_frames = _normal_frames(self.views()[0], rate, self.reads_baseline)
            normal = self._standardized(torch.from_numpy(made_up_frames).to(device))

        def batch_loss(rows: Tensor) -> Tensor:
            rows = rows[made_up:]
            drawn = torch.randint(members.shape[1], (len(rows), SECONDS_A_STEP), device=device)
            frames, targets = (
                self._some_channels(seconds.frames, seconds.positions[members[rows[:, None], drawn]]),
                labels[rows],
            )
            if made_up:
                frames = torch.cat([frames, self._normal_windows(normal, made_up, frames.shape[-2])])
                targets = nn.functional.pad(targets, (0, made_up))
            features, usable = self._split(frames)
            logits = self.network(self._with_offsets(features), usable)
            return nn.functional.binary_cross_entropy_with_logits(logits.mean(dim=1), targets)

        schedule, classes = settings.schedule(settings.weight_decay, anneal=True), windows.labels
        weights = np.ones(len(windows))
        if settings.equal_subjects and windows.subjects is not None:
            weights = class_balanced(2 * windows.subjects + classes)
        if settings.hard_share:
            schedule = schedule.in_steps(len(windows))
            schedule = replace(schedule, steps=-(-schedule.steps // 2), epochs=None)
            train("first", self.network, batch_loss, class_balanced(classes, weights), schedule, context)
            wrong = self.predict(windows) + 1e-6
            wrong /= np.average(wrong[classes == 0], weights=weights[classes == 0])
            weights = weights * np.where(classes, 1, 1 - settings.hard_share + settings.hard_share * wrong)
        train("network", self.network, batch_loss, class_balanced(classes, weights), schedule, context)

    def predict(self, windows: Windows) -> NDArray[np.float32]:
        def logits_of(frames: Tensor) -> Tensor:
            features, usable = self._split(frames)
            logits = self.network(self.network.standardize(features), usable)
            return logits if usable is None else logits.where(usable.sum(dim=(-2, -1)) > 0, torch.nan)

        seconds, members = self._seconds(windows, device_of(self.network))
        logits = apply_in_batches(logits_of, [seconds])[members]
        if not np.isnan(means := logits.mean(axis=1)).any() or not self.skips_flat_channels:
            return expit(means)
        # Seconds without a usable channel say nothing, and a window of them alone is no seizure.
        counts = (~np.isnan(logits)).sum(axis=1)
        return np.where(counts > 0, expit(np.nansum(logits, axis=1) / np.maximum(counts, 1)), 0).astype(np.float32)

    def movable_networks(self) -> list[nn.Module]:
        return [self.network]

    def state(self) -> State:
        return {"network": self.network.state_dict()}

    def restore(self, state: State) -> None:
        self.network = InvariantNetwork(len(state["network"]["standardize.scale"]), self.settings)
        load_weights(self.network, state["network"])
