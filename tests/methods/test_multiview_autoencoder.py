import numpy as np
import pytest
import torch
from torch import nn

from pipelines.methods.multiview_autoencoder.autoencoders import SparseDenoisingAutoencoder, Upsampling
from pipelines.methods.multiview_autoencoder.method import choose_labelled
from pipelines.methods.multiview_autoencoder.network import ChannelCompetition, MultiviewAutoencoderNetwork
from tests.methods.cohort import cohort_of, fitted, settings_of

both_kinds = pytest.mark.parametrize("name", ["multiview_conva", "multiview_ssda"])
LABELS = torch.tensor([0, 1, 0, 1, 1, 0])


def network_and_windows(name, **changes):
    torch.manual_seed(0)
    settings = settings_of(name, dropout=0, corruption=0, **changes)
    return MultiviewAutoencoderNetwork(4, 4, 10, settings), torch.randn(6, 4, 4, 10)


def test_upsampling_to_one_map_is_the_transposed_convolution():
    layer, maps = Upsampling(5, 1), torch.randn(3, 5, 2, 7)
    torch.testing.assert_close(layer(maps), nn.ConvTranspose2d.forward(layer, maps))


def test_the_channels_farthest_from_their_own_mean_win():
    competition = ChannelCompetition(4, 1, alpha=0.5)
    competition.mean_activation[:] = torch.tensor([[9.0], [0], [0], [5]])
    codes = torch.tensor([[[9.0], [3], [1], [1]]])
    assert competition(codes).flatten().tolist() == [0, 6, 0, 2]
    assert competition.wins.tolist() == [0, 1, 0, 1]
    assert competition.eval()(codes) is codes


@pytest.mark.parametrize(("channels", "alpha", "winners"), [(23, 0.5, 12), (10, 0.7, 7), (1, 0.1, 1)])
def test_the_number_of_winners_is_rounded_up(channels, alpha, winners):
    assert ChannelCompetition(channels, 1, alpha).winners == winners


@both_kinds
def test_no_gradient_of_the_detection_loss_passes_through_a_losing_channel(name):
    network, windows = network_and_windows(name, views="intra", beta2=0)
    passed = []
    network.competition.register_forward_hook(lambda module, inputs, output: passed.append(output.any(dim=2)))
    network.joint_loss(windows.requires_grad_(), LABELS, torch.ones(6)).backward()
    assert passed[0].sum(dim=1).tolist() == [2] * 6
    assert torch.equal(windows.grad.abs().sum(dim=(1, 3)) > 0, passed[0])


@both_kinds
@pytest.mark.parametrize("alpha", [1, 0.5])
def test_alpha_one_and_no_other_is_the_full_channel_model(name, alpha):
    network, windows = network_and_windows(name, alpha=alpha)
    loss = network.joint_loss(windows, LABELS, torch.ones(6))
    network.competition = nn.Identity()
    assert torch.equal(network.joint_loss(windows, LABELS, torch.ones(6)), loss) == (alpha == 1)


@both_kinds
def test_the_joint_loss_is_equation_7(name):
    network, windows = network_and_windows(name, beta1=2, beta2=3, sparsity=0)
    network.eval()
    images = windows.transpose(1, 2)
    target = (images / 6 + 0.5).clamp(0, 1)

    def cross_entropy(autoencoder, inputs, target):
        output = autoencoder.decode(autoencoder.encode(inputs)).sigmoid()
        return -(target * output.log() + (1 - target) * (1 - output).log()).sum()

    reconstruction = cross_entropy(network.cross, images, target) + sum(
        cross_entropy(network.intra, images[:, [channel]], target[:, [channel]]) for channel in range(4)
    )
    detection = -network(windows)[0].softmax(dim=1)[range(6), LABELS].log().sum()
    expected = (2 * detection + 3 / (2 * 4 * 40) * reconstruction) / 6
    torch.testing.assert_close(network.joint_loss(windows, LABELS, torch.ones(6)), expected)


def test_the_dense_decoder_has_no_weights_of_its_own():
    autoencoder = SparseDenoisingAutoencoder((1, 4, 10), settings_of("multiview_ssda"))
    assert [tuple(weight.shape) for weight in autoencoder.parameters() if weight.dim() == 2] == [(256, 40), (128, 256)]


def test_unlabelled_windows_count_only_towards_reconstruction():
    network, windows = network_and_windows("multiview_conva")
    network.eval()
    labelled = torch.tensor([1.0, 1, 1, 0, 0, 0])
    loss = network.joint_loss(windows, LABELS, labelled)
    assert network.joint_loss(windows, torch.where(labelled > 0, LABELS, 1 - LABELS), labelled) == loss
    windows[3:] *= 2
    assert network.joint_loss(windows, LABELS, labelled) != loss


def test_the_labelled_fraction_keeps_both_classes():
    labels = np.repeat([0, 1], [200, 3])
    assert np.bincount(labels[choose_labelled(labels, 0.1, seed=0)]).tolist() == [20, 1]


def test_win_shares_name_every_channel_and_add_up_to_the_winners():
    (table,) = fitted("multiview_conva", cohort_of(3, 256)).explain()
    assert {row[0] for row in table.rows} == {"C0", "C1", "C2"}
    assert sum(row[1] for row in table.rows) == pytest.approx(2, abs=0.01)
