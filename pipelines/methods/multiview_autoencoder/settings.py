"""The parameters of the multi-view autoencoders."""

from typing import Literal

from pydantic import Field

from pipelines.features.stft import StftWindow
from pipelines.learning.training import TrainingSettings


class AutoencoderSettings(TrainingSettings):
    autoencoder: Literal["conva", "ssda"] = Field(description="Convolutional, or stacked sparse denoising")
    views: Literal["both", "cross", "intra"] = Field(description="Cross-channel features, intra-channel ones or both")
    domain: Literal["stft", "time"] = Field(description="Spectrograms, or the signal itself")
    stft_window: StftWindow = Field(description="The STFT's window function")
    columns: int = Field(ge=1, le=256, description="Time steps that a spectrogram is averaged down to")
    step_seconds: int = Field(1, ge=1, description="From one training window to the next")
    anneal: bool = Field(True, description="Whether the learning rate falls along a half cosine")
    p: int = Field(ge=1, le=4096, description="Size of each view's representation (p)")
    u: int = Field(ge=1, le=4096, description="Size of the fused representation (u)")
    alpha: float = Field(gt=0, le=1, description="Share of the channels that win the competition (alpha)")
    beta1: float = Field(gt=0, description="Weight of the detection loss (beta 1)")
    beta2: float = Field(ge=0, description="Weight of the reconstruction loss, averaged over cells (beta 2)")
    labelled_fraction: float = Field(gt=0, le=1, description="Share of the training windows whose label is used")
    filters: int = Field(16, ge=2, le=512, description="ConvA: maps of the first layer; the second has half")
    hidden_size: int = Field(256, ge=1, le=8192, description="SSDA: units of the first layer")
    corruption: float = Field(0.2, ge=0, lt=1, description="SSDA: share of the inputs that is masked")
    sparsity: float = Field(0.1, ge=0, description="SSDA: weight of the sparsity penalty, averaged over units")
    rho: float = Field(0.1, gt=0, lt=1, description="SSDA: mean activation that the sparsity penalty aims at")
    dropout: float = Field(ge=0, lt=1, description="Dropout before the fusion layer and the softmax")
    weight_decay: float = Field(ge=0, description="L2 penalty")
    batch_size: int = Field(ge=2, description="Windows in a training step; batch normalisation needs two")
