"""The two views, the competition between channels, and the joint loss."""

import math

import torch
from torch import Tensor, nn

from pipelines.learning.layers import Dropout, Standardize, glorot_linear
from pipelines.learning.losses import to_unit_range
from pipelines.methods.multiview_autoencoder.autoencoders import AUTOENCODERS
from pipelines.methods.multiview_autoencoder.settings import AutoencoderSettings

MEAN_MOMENTUM = 0.1


class ChannelCompetition(nn.Module):
    """In training, only the channels with the largest response energy (equation 5) pass."""

    mean_activation: Tensor
    wins: Tensor

    def __init__(self, channels: int, size: int, alpha: float) -> None:
        super().__init__()
        self.winners = max(1, math.ceil(alpha * channels - 1e-9))
        self.register_buffer("mean_activation", torch.zeros(channels, size))
        self.register_buffer("wins", torch.zeros(channels))

    def forward(self, codes: Tensor) -> Tensor:
        channels = codes.shape[1]
        if not self.training or self.winners == channels:
            return codes
        with torch.no_grad():
            self.mean_activation.lerp_(codes.float().mean(dim=0), MEAN_MOMENTUM)
            energy = (codes - self.mean_activation).square().sum(dim=2)
            won = torch.zeros_like(energy).scatter_(1, energy.topk(self.winners, dim=1).indices, 1.0)
            self.wins += won.sum(dim=0)
        # Scaled as in dropout, so that the next layer gets sums of the same size when every channel passes.
        return codes * (won * (channels / self.winners))[..., None]


class MultiviewAutoencoderNetwork(nn.Module):
    """Takes (batch, time, channels, frequency). One intra-channel autoencoder serves every channel."""

    def __init__(self, columns: int, channels: int, features: int, settings: AutoencoderSettings) -> None:
        super().__init__()
        self.settings = settings
        self.standardize = Standardize(channels, features)
        kind = AUTOENCODERS[settings.autoencoder]
        self.cross = kind((channels, columns, features), settings) if settings.views != "intra" else None
        self.intra = kind((1, columns, features), settings) if settings.views != "cross" else None
        self.competition = ChannelCompetition(channels, settings.p, settings.alpha)
        code_count = {"both": channels + 1, "cross": 1, "intra": channels}[settings.views]
        self.detector = nn.Sequential(
            Dropout(settings.dropout),
            glorot_linear(code_count * settings.p, settings.u),
            nn.BatchNorm1d(settings.u),
            nn.ReLU(),
            Dropout(settings.dropout),
            glorot_linear(settings.u, 2),
        )

    def forward(self, windows: Tensor, reconstruct: bool = False) -> tuple[Tensor, Tensor]:
        """The two logits, and the reconstruction loss of equation 4 divided by its number of cells."""
        images = self.standardize(windows).transpose(1, 2).contiguous()
        features, losses = [], []
        for autoencoder, inputs in ((self.cross, images), (self.intra, images.flatten(0, 1)[:, None])):
            if autoencoder is None:
                continue
            codes = autoencoder.encode(inputs)
            if reconstruct:
                targets = to_unit_range(inputs).clamp_(0, 1)
                error = nn.functional.binary_cross_entropy_with_logits(autoencoder.decode(codes), targets)
                losses.append(error + autoencoder.penalty(codes))
            if autoencoder is self.intra:
                codes = self.competition(codes.unflatten(0, images.shape[:2])).flatten(1)
            features.append(codes)
        logits = self.detector(torch.cat(features, dim=1))
        return logits, torch.stack(losses).mean() if losses else logits.new_zeros(())

    def joint_loss(self, windows: Tensor, labels: Tensor, labelled: Tensor) -> Tensor:
        """Equation 7. A window whose `labelled` is 0 counts only towards reconstruction."""
        logits, reconstruction = self(windows, reconstruct=self.settings.beta2 > 0)
        errors = nn.functional.cross_entropy(logits, labels, reduction="none")
        detection = (errors * labelled).sum() / labelled.sum().clamp(min=1)
        return self.settings.beta1 * detection + self.settings.beta2 * reconstruction
