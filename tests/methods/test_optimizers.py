import pytest
import torch

from pipelines.learning.optimizers import make_optimizer

REFERENCES = {
    "sgd": (torch.optim.SGD, {}),
    "momentum": (torch.optim.SGD, {"momentum": 0.9}),
    "adam": (torch.optim.Adam, {}),
    "adadelta": (torch.optim.Adadelta, {"rho": 0.95}),
    "rmsprop": (torch.optim.RMSprop, {}),
}


@pytest.mark.parametrize("name", REFERENCES)
def test_each_optimiser_follows_pytorchs_class(name):
    start = torch.randn(5, 3, generator=torch.Generator().manual_seed(0))
    ours, theirs, unused = (start.clone().requires_grad_() for _ in range(3))
    optimizer = make_optimizer(name, [{"params": [ours, unused], "lr": 0.05, "weight_decay": 0.1}], start.device)
    kind, options = REFERENCES[name]
    reference = kind([theirs], lr=0.05, weight_decay=0.1, **options)
    for _ in range(8):
        ours.sin().sum().backward()
        optimizer.step()
        optimizer.zero_grad()
        reference.zero_grad()
        theirs.sin().sum().backward()
        reference.step()
    torch.testing.assert_close(ours, theirs)
    assert not torch.equal(ours, start)
    assert torch.equal(unused, start)
    (ours + unused).sum().backward()
    optimizer.step()
    assert not torch.equal(unused, start)
