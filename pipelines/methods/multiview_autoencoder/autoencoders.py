"""The two kinds of autoencoder. Both code images of (batch, maps, time, frequency) and decode them to logits."""

import math

import torch
from torch import Tensor, nn

from pipelines.learning.layers import Dropout, glorot_linear
from pipelines.learning.losses import sparsity_divergence
from pipelines.methods.multiview_autoencoder.settings import AutoencoderSettings

ImageShape = tuple[int, int, int]


class Upsampling(nn.ConvTranspose2d):
    """A 3 x 3 transposed convolution of stride two: unpooling and deconvolution in one."""

    bias: nn.Parameter

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__(inputs, outputs, 3, stride=2, padding=1, output_padding=1)

    def forward(self, input: Tensor, output_size: list[int] | None = None) -> Tensor:
        if self.out_channels > 1:
            return super().forward(input, output_size)
        # A CPU's kernels work on 16 maps at once. For one map it is faster to compute the patches and add them up.
        patches = nn.functional.linear(input.permute(0, 2, 3, 1), self.weight.flatten(1).T).permute(0, 3, 1, 2)
        size = (2 * input.shape[2], 2 * input.shape[3])
        images = nn.functional.fold(patches.flatten(0, 1).flatten(1), size, 3, padding=1, stride=2)
        return images[:, None] + self.bias


class ConvolutionalAutoencoder(nn.Module):
    """Table I: two 3 x 3 convolutions with 2 x 2 pooling, a dense layer, and the way back."""

    def __init__(self, shape: ImageShape, settings: AutoencoderSettings) -> None:
        super().__init__()
        maps, self.height, self.width = shape
        wide, narrow = settings.filters, settings.filters // 2
        coded_shape = (narrow, math.ceil(self.height / 4), math.ceil(self.width / 4))
        # Pooling before the ReLU gives the same numbers from a quarter of the work.
        self.encoder = nn.Sequential(
            nn.Conv2d(maps, wide, 3, padding=1),
            nn.MaxPool2d(2, ceil_mode=True),
            nn.ReLU(),
            nn.Conv2d(wide, narrow, 3, padding=1),
            nn.MaxPool2d(2, ceil_mode=True),
            nn.ReLU(),
            nn.Flatten(),
            glorot_linear(math.prod(coded_shape), settings.p),
            nn.ReLU(),
        )
        self.decoder = nn.Sequential(
            glorot_linear(settings.p, math.prod(coded_shape)),
            nn.ReLU(),
            nn.Unflatten(1, coded_shape),
            Upsampling(narrow, wide),
            nn.ReLU(),
            Upsampling(wide, maps),
        )
        for layer in self.modules():
            if isinstance(layer, nn.Conv2d | nn.ConvTranspose2d):
                # A CPU pools several times faster with the maps last, and a layer's output follows its kernel.
                layer.weight.data = layer.weight.data.to(memory_format=torch.channels_last)

    def encode(self, images: Tensor) -> Tensor:
        return self.encoder(images)

    def decode(self, codes: Tensor) -> Tensor:
        return self.decoder(codes)[..., : self.height, : self.width]

    def penalty(self, codes: Tensor) -> Tensor | float:
        return 0.0


class SparseDenoisingAutoencoder(nn.Module):
    """Two dense layers whose transposes decode."""

    def __init__(self, shape: ImageShape, settings: AutoencoderSettings) -> None:
        super().__init__()
        self.shape, self.settings = shape, settings
        self.corrupt = Dropout(settings.corruption)
        self.first = glorot_linear(math.prod(shape), settings.hidden_size)
        self.second = glorot_linear(settings.hidden_size, settings.p)
        self.hidden_bias = nn.Parameter(torch.zeros(settings.hidden_size))
        self.output_bias = nn.Parameter(torch.zeros(math.prod(shape)))

    def encode(self, images: Tensor) -> Tensor:
        return self.second(self.first(self.corrupt(images.flatten(1))).relu()).relu()

    def decode(self, codes: Tensor) -> Tensor:
        hidden = torch.addmm(self.hidden_bias, codes, self.second.weight).relu()
        return torch.addmm(self.output_bias, hidden, self.first.weight).unflatten(1, self.shape)

    def penalty(self, codes: Tensor) -> Tensor | float:
        # The divergence needs activations below one, which a ReLU does not promise.
        return self.settings.sparsity * sparsity_divergence(codes.tanh(), self.settings.rho).mean()


AUTOENCODERS: dict[str, type[ConvolutionalAutoencoder | SparseDenoisingAutoencoder]] = {
    "conva": ConvolutionalAutoencoder,
    "ssda": SparseDenoisingAutoencoder,
}
