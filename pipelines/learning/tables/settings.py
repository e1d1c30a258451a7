"""The parameters of the classifiers. They live apart so that reading them does not import torch."""

from typing import Literal

from pydantic import Field

from pipelines.learning.method import Settings


class SampleSettings(Settings):
    max_rows: int = Field(3000, ge=8, description="Most training windows used; the rarer class gets up to half")
    table_megabytes: int = Field(400, ge=1, description="Most memory for the training windows, whatever max_rows is")


class SvmSettings(SampleSettings):
    svm_c: float = Field(1.0, gt=0, description="The SVM's penalty on margin violations (C)")
    svm_gamma: float = Field(1.0, gt=0, description="The RBF kernel's gamma, times the features' total variance")


class NeighbourAndTreeSettings(SampleSettings):
    neighbours: int = Field(15, ge=1, description="Neighbours that vote (k)")
    leaf_rows: int = Field(20, ge=1, description="Fewest training windows in a tree's leaf")


class StackSettings(SampleSettings):
    """Two sigmoid layers, each first trained as an autoencoder."""

    hidden_size: int = Field(80, ge=1, le=4096, description="Units of the first hidden layer")
    feature_count: int = Field(60, ge=1, le=4096, description="Units of the second hidden layer")
    reconstruction: Literal["cross_entropy", "squared_error", "correntropy"] = Field(
        "cross_entropy", description="The autoencoders' loss"
    )
    sigma: float = Field(0.05, gt=0, description="Kernel size of the correntropy (sigma)")
    corruption: float = Field(0.0, ge=0, lt=1, description="Share of an autoencoder's inputs that is masked")
    beta: float = Field(0.0, ge=0, description="Weight of the sparsity penalty (beta)")
    rho: float = Field(0.1, gt=0, lt=1, description="Mean activation that the sparsity penalty aims at (rho)")
    weight_decay: float = Field(0.0, ge=0, description="Weight of half the squared weights in the loss (lambda)")
    learning_rate: float = Field(0.01, gt=0, description="Adam's learning rate")
    batch_size: int = Field(64, ge=1, description="Windows in a training step")
    pretrain_steps: int = Field(200, ge=0, description="Training steps of each autoencoder")
    pretrain_epochs: float | None = Field(None, gt=0, description="Passes of each autoencoder, in place of its steps")


class StackClassifierSettings(StackSettings):
    steps: int = Field(300, ge=1, description="Supervised training steps")
    epochs: float | None = Field(None, gt=0, description="Supervised passes over the windows, in place of steps")
    input_spread: float | None = Field(
        None, gt=0, description="Scale all inputs by one factor, to this many deviations; by default each to one"
    )
    fine_tune: bool = Field(True, description="Whether supervised training changes the hidden layers too")
