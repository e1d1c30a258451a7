"""A CNN for each view. All take (batch, columns, channels, features); the deep features are the last tanh layer."""

import math
from itertools import pairwise

import torch
from torch import Tensor, nn

from pipelines.learning.layers import Standardize, glorot_linear
from pipelines.methods.multiview_tsk.settings import TskSettings, ViewName

RowShape = tuple[int, int, int]
PACKET_REPEATS = 64
# (maps, kernel) of each convolution, then the dense layers before the features.
PUBLISHED: dict[ViewName, tuple[list[tuple[int, tuple[int, ...]]], list[int]]] = {
    "time": ([(1, (1, 128)), (30, (1, 65)), (20, (4, 33)), (10, (8, 18))], [1024]),
    "frequency": ([(20, (4, 4)), (10, (8, 8))], [512]),
    "time_frequency": ([(1, (129, 1, 1)), (30, (65, 4, 4)), (20, (33, 4, 4)), (10, (17, 8, 1))], [2048, 1024]),
}


class PublishedConvolutions(nn.Module):
    """The paper's layers. A kernel is cut to the channels that are left, and a longer window's seconds are averaged."""

    def __init__(self, view: ViewName, shape: RowShape) -> None:
        super().__init__()
        self.three_dimensional = view == "time_frequency"
        size = [shape[0] * PACKET_REPEATS, *shape[1:]] if self.three_dimensional else list(shape[1:])
        self.layers = nn.Sequential()
        maps = 1
        for outputs, published_kernel in PUBLISHED[view][0]:
            kernel = tuple(map(min, published_kernel, size))
            layer = (nn.Conv3d if self.three_dimensional else nn.Conv2d)(maps, outputs, kernel)  # type: ignore[arg-type]
            nn.init.xavier_uniform_(layer.weight)
            self.layers.extend([layer, nn.Tanh()])
            maps, size = outputs, [length - width + 1 for length, width in zip(size, kernel, strict=True)]
        self.outputs = maps * math.prod(size)

    def forward(self, rows: Tensor) -> Tensor:
        if self.three_dimensional:
            return self.layers(rows.repeat_interleave(PACKET_REPEATS, dim=1)[:, None]).flatten(1)
        return self.layers(rows.flatten(0, 1)[:, None]).reshape(*rows.shape[:2], -1).mean(dim=1)


class CompactWaveformConvolutions(nn.Module):
    """Short filters shared by the channels. Their mean magnitude does not depend on the phase of a rhythm."""

    KERNEL = 32

    def __init__(self, shape: RowShape, filters: int) -> None:
        super().__init__()
        self.first, self.second = glorot_linear(self.KERNEL, filters), glorot_linear(filters, filters)
        self.outputs = shape[1] * filters

    def forward(self, rows: Tensor) -> Tensor:
        responses = self.first(rows.unflatten(3, (-1, self.KERNEL))).abs().mean(dim=1).mean(dim=2)
        return self.second(torch.log(responses + 0.01)).tanh().flatten(1)


class CompactSpectralConvolutions(nn.Module):
    """Filters along frequency that span the columns, then ones that span a channel's whole spectrum."""

    KERNEL, STRIDE = 4, 2
    taps: Tensor

    def __init__(self, shape: RowShape, filters: int) -> None:
        super().__init__()
        columns, channels, features = shape
        padding = (features - self.KERNEL) % self.STRIDE
        # (features, places, kernel): which frequency each weight of a filter meets at each place.
        taps = torch.eye(features, features + padding).unfold(1, self.KERNEL, self.STRIDE)
        self.register_buffer("taps", taps.contiguous(), persistent=False)
        self.first = glorot_linear(columns * self.KERNEL, filters)
        self.second = glorot_linear(taps.shape[1] * filters, filters)
        self.outputs = channels * filters

    def forward(self, rows: Tensor) -> Tensor:
        # A spectrum is so short that one banded matrix for all places costs less than copying out its patches.
        banded = torch.einsum("xpk,fck->pfcx", self.taps, self.first.weight.unflatten(1, (-1, self.KERNEL)))
        weight, bias = banded.flatten(2).flatten(0, 1), self.first.bias.repeat(len(banded))
        # tanh(x) is 2 sigmoid(2x) - 1. The sigmoid is several times faster, and the constants move into the weights.
        maps = nn.functional.linear(rows.transpose(1, 2).flatten(0, 1).flatten(1), 2 * weight, 2 * bias).sigmoid_()
        weight, bias = self.second.weight, self.second.bias
        return nn.functional.linear(maps, 2 * weight, bias - weight.sum(dim=1)).tanh().reshape(len(rows), -1)


class ViewNetwork(nn.Module):
    def __init__(self, view: ViewName, shape: RowShape, settings: TskSettings) -> None:
        super().__init__()
        convolutions: PublishedConvolutions | CompactWaveformConvolutions | CompactSpectralConvolutions
        if settings.networks == "published":
            convolutions, dense = PublishedConvolutions(view, shape), PUBLISHED[view][1]
        else:
            kind = CompactWaveformConvolutions if view == "time" else CompactSpectralConvolutions
            convolutions, dense = kind(shape, settings.filters), [settings.dense_width]
        self.standardize = Standardize(*shape[1:])
        self.features = nn.Sequential(self.standardize, convolutions)
        for inputs, outputs in pairwise([convolutions.outputs, *dense, settings.feature_size]):
            self.features.extend([glorot_linear(inputs, outputs), nn.Tanh()])
        self.output = glorot_linear(settings.feature_size, 2)

    def forward(self, rows: Tensor) -> Tensor:
        return self.output(self.features(rows))
