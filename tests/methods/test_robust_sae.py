import numpy as np
import pytest
import scipy.stats
import torch

from pipelines.learning.losses import correntropy, sparsity_divergence
from pipelines.learning.method import FitContext
from pipelines.learning.tables.stack import Autoencoder, GroupedLinear, Stack
from pipelines.learning.training import Schedule, train
from pipelines.methods.robust_sae.cross_power import fisher_ratio
from tests.methods.cohort import cohort_of, fitted, settings_of, space_of


def test_the_correntropy_kernel_is_the_normal_density():
    errors = torch.linspace(-0.3, 0.3, 13)
    np.testing.assert_allclose(correntropy(errors, 0.05), scipy.stats.norm.pdf(errors, scale=0.05), rtol=1e-4)


def test_the_sparsity_penalty_is_the_divergence_of_two_coins():
    activations = torch.tensor([[0.1, 0.2, 0.9], [0.1, 0.6, 0.5]])
    expected = [scipy.stats.entropy([0.1, 0.9], [mean, 1 - mean]) for mean in (0.1, 0.4, 0.7)]
    np.testing.assert_allclose(sparsity_divergence(activations, 0.1), expected, atol=1e-6)


def error_after_training_on_outliers(reconstruction):
    torch.manual_seed(0)
    clean = 0.35 + 0.2 * torch.rand(1, 256, 1) * torch.linspace(-1, 1, 12)
    spoilt = torch.where(torch.rand(clean.shape) < 0.2, 1.0, clean)
    settings = settings_of("robust_sae", reconstruction=reconstruction, sigma=0.1, beta=0)
    model = Autoencoder(GroupedLinear(1, 12, 2), settings)
    schedule = Schedule(200, 64, "adam", 0.02)
    train("autoencoder", model, lambda rows: model(spoilt[:, rows]), np.ones(256), schedule, FitContext(0))
    return (model.decoder(model.encoder(spoilt - 0.5).sigmoid() - 0.5).sigmoid() - clean).abs().mean().item()


def test_correntropy_resists_outliers_that_break_the_squared_error():
    assert error_after_training_on_outliers("correntropy") < error_after_training_on_outliers("squared_error") / 3


def test_each_channel_has_its_own_stack():
    torch.manual_seed(0)
    stack, rows = Stack(3, 5, settings_of("robust_sae", feature_count=2)), torch.randn(4, 3, 5)
    changed = rows.clone()
    changed[:, 1] += 1
    assert (stack(rows) != stack(changed)).any(dim=0).tolist() == [False, False, True, True, False, False]


@pytest.mark.parametrize("fine_tune", [True, False])
def test_only_fine_tuning_moves_the_pretrained_layers(fine_tune):
    fits = [fitted("robust_sae", cohort_of(3, 256), fine_tune=fine_tune, steps=steps) for steps in (1, 3)]
    short, long = (method.state()["classifier"] for method in fits)
    assert torch.equal(short["0.first.weight"], long["0.first.weight"]) != fine_tune
    assert not torch.equal(short["1.weight"], long["1.weight"])


def test_fishers_ratio_is_equation_2():
    assert fisher_ratio(np.array([[0], [2], [4], [8]], np.float32), np.array([0, 0, 1, 1])) == pytest.approx(25 / 5)


@pytest.mark.parametrize(("band", "used"), [("fisher", "theta"), ("beta", "beta")])
def test_the_band_of_the_rhythm_is_chosen_unless_one_is_set(band, used):
    (table,) = fitted("robust_sae", cohort_of(3, 256), band=band).explain()
    assert [row[0] for row in table.rows if row[-1] == "yes"] == [used]


def test_the_svd_baseline_uses_the_largest_singular_values():
    space, signal = space_of("svd_svm"), np.random.default_rng(0).normal(size=(3, 20))
    method = space.build(space.reference() | {"singular_values": 2, "compression": "none"}, cohort_of(3, 256).montage)
    matrix = signal @ signal.T
    values = method.features(matrix[np.triu_indices(3)][None])
    np.testing.assert_allclose(values[0], np.linalg.svd(matrix, compute_uv=False)[:2], rtol=1e-5)
