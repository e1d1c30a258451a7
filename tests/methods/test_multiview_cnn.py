import torch
from torch import nn

from pipelines.features.bands import BandView
from pipelines.learning.batches import Batches
from pipelines.learning.layers import TimeConvolution
from pipelines.methods.multiview_cnn import MultiviewNetwork
from tests.methods.cohort import cohort_of, fitted, settings_of


def test_the_network_of_dog_1_has_as_many_parameters_as_the_released_weights():
    settings = settings_of("multiview_cnn", frame_seconds=30, window_seconds=600)
    network = MultiviewNetwork([(16, 16), (16, 9)], settings)
    assert sum(parameter.numel() for parameter in network.parameters()) == 453_506


def test_the_matrix_product_is_a_convolution_over_time():
    torch.manual_seed(0)
    layer, frames = TimeConvolution(5, 4, 3), torch.randn(2, 9, 5, requires_grad=True)
    expected = nn.functional.conv1d(frames.mT, layer.weight.view(4, 3, 5).mT, layer.bias).mT
    torch.testing.assert_close(layer(frames), expected)
    weights = torch.randn_like(expected)
    torch.testing.assert_close(*(torch.autograd.grad(each, frames, weights) for each in (layer(frames), expected)))


def test_sharing_the_first_layer_between_windows_changes_no_probability():
    cohort = cohort_of(3, 256)
    method = fitted("multiview_cnn", cohort, window_seconds=6)
    views = [
        stream.standardize(torch.from_numpy(cohort.unseen.take(view, 6))).flatten(2)
        for stream, view in zip(method.network.streams, method.views(), strict=True)
    ]
    expected = method.network(*views).softmax(dim=1)[:, 1]
    torch.testing.assert_close(torch.from_numpy(method.predict(cohort.unseen)), expected)


def test_frames_can_be_transformed_more_than_once():
    windows = cohort_of(3, 256).unseen[20::9]
    batches = Batches(windows, BandView(), 2, "cpu")
    batches.transform_frames(torch.neg, torch.float32)
    batches.transform_frames(torch.sin, torch.float32)
    torch.testing.assert_close(batches(slice(None)), torch.from_numpy(windows.take(BandView(), 2)).neg().sin())
