"""Fitting and applying the multi-view autoencoders."""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from pipelines.features.short_time import STEPS_A_SECOND
from pipelines.features.stft import StftView
from pipelines.features.view import View
from pipelines.features.waveform import WaveformView
from pipelines.hashing import derived_seed
from pipelines.learning.batches import Batches, apply_in_batches, device_of
from pipelines.learning.layers import load_weights
from pipelines.learning.method import Explanation, FitContext, Method, State
from pipelines.learning.tables.rows import Labels, every, pooled, pooling_matrix
from pipelines.learning.training import class_balanced, seed_stage, train
from pipelines.methods.multiview_autoencoder.network import MultiviewAutoencoderNetwork
from pipelines.methods.multiview_autoencoder.settings import AutoencoderSettings
from pipelines.store.windows import Windows

TIME_DOMAIN_SAMPLES = 64
SCALER_WINDOWS = 512
PREDICTION_BATCH = 64
LARGE_BATCH_IMAGES = 256


def choose_labelled(labels: Labels, fraction: float, seed: int) -> NDArray[np.bool_]:
    """That share of each class, and at least one window of it."""
    random = np.random.default_rng(derived_seed(seed, "labelled"))
    labelled = np.zeros(len(labels), bool)
    for label in (0, 1):
        rows = random.permutation(np.flatnonzero(labels == label))
        labelled[rows[: max(1, round(fraction * len(rows)))]] = True
    return labelled


class MultiviewAutoencoder(Method[AutoencoderSettings]):
    settings_type = AutoencoderSettings
    view_parameters = ("domain", "stft_window")
    network: MultiviewAutoencoderNetwork

    @property
    def uses_gpu(self) -> bool:
        return True

    @property
    def fine_tunes(self) -> bool:
        return True

    def views(self) -> list[View]:
        if self.settings.domain == "time":
            return [WaveformView(samples=TIME_DOMAIN_SAMPLES)]
        return [StftView(window=self.settings.stft_window)]

    @property
    def _columns(self) -> int:
        """Averaging would cancel a waveform, so its image has a row for each second."""
        settings = self.settings
        if settings.domain == "time":
            return settings.window_seconds
        return min(settings.columns, settings.window_seconds * STEPS_A_SECOND)

    def _pooling(self, device: torch.device | str) -> Tensor:
        steps = self.settings.window_seconds * (1 if self.settings.domain == "time" else STEPS_A_SECOND)
        return torch.from_numpy(pooling_matrix(steps, self._columns)).to(device)

    @staticmethod
    def _images(frames: Tensor, pooling: Tensor) -> Tensor:
        steps = frames.reshape(len(frames), pooling.shape[1], -1)
        if pooling.shape[1] == 1:  # on CUDA, `bmm` would hand this case to Triton, which needs a C compiler
            return (pooling * steps).unflatten(2, frames.shape[-2:])
        # These values are not yet standardised, so bfloat16 would round away their small differences.
        with torch.autocast("cuda" if frames.is_cuda else "cpu", enabled=False):
            return torch.bmm(pooling.expand(len(frames), -1, -1), steps).unflatten(2, frames.shape[-2:])

    def fit(self, windows: Windows, context: FitContext) -> None:
        settings, (view,) = self.settings, self.views()
        windows = every(windows, settings.step_seconds)
        spread = windows[:: max(1, len(windows) // SCALER_WINDOWS)]
        sample = pooled(spread, view, settings.window_seconds, self._columns)
        channels, features = sample.shape[2:]
        seed_stage(context, "network")
        if not context.fine_tuning:
            self.network = MultiviewAutoencoderNetwork(self._columns, channels, features, settings)
            self.network.standardize.fit(sample.reshape(-1, channels, features))

        labelled = choose_labelled(windows.labels, settings.labelled_fraction, context.seed)
        # Only the labelled windows are balanced: the classes of the others must stay unknown.
        weights = np.ones(len(windows))
        weights[labelled] = class_balanced(windows.labels[labelled]) * labelled.sum() / 2
        source = Batches(windows, view, settings.window_seconds, context.device)
        pooling = self._pooling(context.device)
        labels = torch.tensor(windows.labels * labelled, device=context.device)
        known = torch.tensor(labelled, dtype=torch.float32, device=context.device)

        def batch_loss(rows: Tensor) -> Tensor:
            return self.network.joint_loss(self._images(source(rows), pooling), labels[rows], known[rows])

        large = settings.batch_size * channels >= LARGE_BATCH_IMAGES
        schedule = settings.schedule(settings.weight_decay, anneal=settings.anneal, large_products=large)
        train("network", self.network, batch_loss, weights, schedule, context)

    def predict(self, windows: Windows) -> NDArray[np.float32]:
        device = device_of(self.network)
        source, pooling = Batches(windows, self.views()[0], self.settings.window_seconds, device), self._pooling(device)
        return apply_in_batches(
            lambda frames: self.network(self._images(frames, pooling))[0].softmax(1)[:, 1], [source], PREDICTION_BATCH
        )

    def movable_networks(self) -> list[nn.Module]:
        return [self.network]

    def state(self) -> State:
        return {"network": self.network.state_dict()}

    def restore(self, state: State) -> None:
        channels, features = state["network"]["standardize.scale"].shape
        self.network = MultiviewAutoencoderNetwork(self._columns, channels, features, self.settings)
        load_weights(self.network, state["network"])

    def explain(self) -> list[Explanation]:
        competition = self.network.competition
        wins = competition.wins.cpu().numpy()
        if not wins.any():
            return []
        shares = wins / wins.sum() * competition.winners
        rows = [(self.montage.channels[index], round(float(shares[index]), 3)) for index in np.argsort(-shares)]
        return [Explanation("Channels that won the competition", ("Channel", "Share of training windows won"), rows)]
