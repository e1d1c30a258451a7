"""Training and applying a network on the rows of a table."""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from pipelines.learning.batches import on_device
from pipelines.learning.method import FitContext
from pipelines.learning.tables.rows import FeatureTable, Labels
from pipelines.learning.training import Schedule, class_balanced, train

BATCH_ROWS = 128


def train_on_labels(
    stage: str,
    network: nn.Module,
    table: FeatureTable,
    labels: Labels,
    schedule: Schedule,
    context: FitContext,
    decayed: Callable[[str], bool] = lambda name: name.endswith("weight"),
) -> None:
    """Minimise the cross-entropy of the network's two logits, with both classes drawn equally often."""
    inputs, targets = on_device(table, context.device), torch.tensor(labels, device=context.device)

    def batch_loss(rows: Tensor) -> Tensor:
        return nn.functional.cross_entropy(network(inputs.index_select(0, rows)), targets[rows])

    train(stage, network, batch_loss, class_balanced(labels), schedule, context, decayed)


def apply_to_rows(
    function: Callable[[Tensor], Tensor], table: FeatureTable, device: torch.device | str
) -> FeatureTable:
    with torch.inference_mode():
        outputs = list(map(function, on_device(table, device).split(BATCH_ROWS)))
        return torch.cat(outputs).float().cpu().numpy()
