"""No published weights are at hand, so the checkpoint is one that these tests train."""

import numpy as np
import pytest
import safetensors.torch
import torch

from pipelines.learning.method import FitError
from pipelines.learning.training import Schedule
from tests.methods.cohort import cohort_of, fitted, reloaded

SOURCE = """
import torch
from safetensors.torch import load_file
from torch import nn

class Net(nn.Module):
    def __init__(self, input_shape, checkpoint=None):
        super().__init__()
        self.encoder = nn.Sequential(nn.Flatten(), nn.Linear(3 * input_shape[-1], 8), nn.BatchNorm1d(8), nn.ReLU())
        self.head = nn.Linear(8, 1)
        {reading}
    def forward(self, windows):
        return self.head(self.encoder(windows))

class Older(Net):
    def __init__(self, input_shape, frozen: bool = False):
        super().__init__(input_shape)
        self.given = frozen
"""
READINGS = {
    "argument": "self.encoder.load_state_dict(torch.load(checkpoint, mmap=True))",
    "written in": "self.encoder.load_state_dict(torch.load({folder!r} + '/weights.pt'))",
    "safetensors": "self.encoder.load_state_dict(load_file({folder!r} + '/weights.safetensors'))",
}


def own(folder, name, reading="", parameters="", kind="Net"):
    (folder / f"{name}.py").write_text(SOURCE.format(reading=reading.format(folder=str(folder))))
    (folder / f"{name}.yaml").write_text(f"class: {name}.py:{kind}\nparameters: {{steps: 30, {parameters}}}")
    return str(folder / f"{name}.yaml")


def pretrain(folder, cohort):
    weights = fitted(own(folder, "first"), cohort, steps=30).classifier.network.module.encoder.state_dict()
    torch.save(weights, folder / "weights.pt")
    safetensors.torch.save_file(weights, folder / "weights.safetensors")
    return weights


@pytest.mark.parametrize("how", READINGS)
def test_a_frozen_encoder_stays_and_the_model_outlives_its_checkpoint(how, tmp_path):
    cohort = cohort_of(3, 128)
    weights = pretrain(tmp_path, cohort)
    parameters = "frozen: encoder, optimizer: adamw, weight_decay: 0.1, warmup_steps: 5"
    parameters += f", checkpoint: {tmp_path}/weights.pt" * (how == "argument")
    method = fitted(own(tmp_path, "second", READINGS[how], parameters), cohort)
    torch.testing.assert_close(method.classifier.network.module.encoder.state_dict(), weights, rtol=0, atol=0)
    said = method.predict(cohort.unseen)
    for path in tmp_path.glob("weights.*"):
        path.unlink()
    np.testing.assert_array_equal(reloaded(reloaded(method)).predict(cohort.unseen), said)


@pytest.mark.parametrize(("frozen", "words"), [("encodre", "submodules are: encoder, head"), ("*", "nothing to train")])
def test_a_wrong_part_is_named(frozen, words, tmp_path):
    with pytest.raises(FitError, match=words):
        fitted(own(tmp_path, "net", parameters=f"frozen: '{frozen}'"), cohort_of(3, 128))


def test_an_argument_that_is_called_frozen_stays_the_users(tmp_path):
    method = fitted(own(tmp_path, "net", parameters="frozen: true", kind="Older"), cohort_of(3, 128))
    assert method.classifier.network.module.given is True


def test_the_warm_up_equals_torchs():
    optimizer, rates = torch.optim.SGD([torch.zeros(1, requires_grad=True)], 0.2), []
    scheduler = torch.optim.lr_scheduler.LinearLR(optimizer, 1 / 5, total_iters=4)
    for _ in range(8):
        rates += scheduler.get_last_lr()
        optimizer.step()
        scheduler.step()
    assert list(map(Schedule(8, 1, "adamw", 0.2, warmup_steps=5).rate_at, range(8))) == pytest.approx(rates)
