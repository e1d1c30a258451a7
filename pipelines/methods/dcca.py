"""Deep canonical correlation analysis of Liu's two views, then a linear SVM: one of his baselines."""

from itertools import pairwise

import numpy as np
import torch
from numpy.typing import NDArray
from pydantic import Field
from torch import Tensor, nn

from pipelines.features.bands import BandView
from pipelines.features.pca import PcaView
from pipelines.features.view import View
from pipelines.learning.batches import device_of, on_device
from pipelines.learning.layers import Standardize, glorot_linear, load_weights
from pipelines.learning.method import FitContext, Method, State
from pipelines.learning.optimizers import OptimizerName
from pipelines.learning.tables.networks import apply_to_rows
from pipelines.learning.tables.reducers import Projection
from pipelines.learning.tables.rows import FeatureTable, flat, in_chunks, pooled, training_sample
from pipelines.learning.tables.settings import SvmSettings
from pipelines.learning.tables.svm import Svm
from pipelines.learning.training import TrainingSettings, seed_stage, train
from pipelines.store.windows import Windows

RIDGE = 1e-4
WEIGHT_DECAY = 1e-5
# With fewer rows an output, any two views correlate perfectly by chance.
ROWS_AN_OUTPUT = 4


class DccaSettings(TrainingSettings, SvmSettings):
    frame_seconds: int = Field(ge=1, description="Length of one frame")
    columns: int = Field(ge=1, description="Time steps that a window is averaged down to")
    hidden_size: int = Field(ge=1, le=8192, description="Hidden units for the PCA view; the band view has twice that")
    outputs: int = Field(ge=1, le=1024, description="Outputs of each network")
    optimizer: OptimizerName = Field("rmsprop", description="Optimiser")
    batch_size: int = Field(ge=8, description="Windows in a training step")


def whitened_covariance(first: Tensor, second: Tensor) -> tuple[Tensor, list[Tensor]]:
    """T, whose singular values are the canonical correlations, and the matrix that whitens each view."""
    centred = [view.double() - view.double().mean(dim=0) for view in (first, second)]
    identity = torch.eye(first.shape[1], dtype=torch.float64, device=first.device)
    # Cholesky factors whiten as well as inverse roots do, and their gradient survives equal eigenvalues.
    factors = [torch.linalg.cholesky_ex(view.T @ view / (len(view) - 1) + RIDGE * identity).L for view in centred]
    whiteners = [torch.linalg.solve_triangular(factor, identity, upper=False).T for factor in factors]
    return (centred[0] @ whiteners[0]).T @ (centred[1] @ whiteners[1]) / (len(first) - 1), whiteners


class PairedNetworks(nn.Module):
    """Takes both views side by side in one row, and gives both outputs side by side."""

    def __init__(self, widths: list[int], hidden_size: int, outputs: int) -> None:
        super().__init__()
        self.widths = widths
        self.standardize = Standardize(sum(widths))
        self.towers = nn.ModuleList()
        for width, hidden in zip(widths, (hidden_size, 2 * hidden_size), strict=True):
            tower = nn.Sequential()
            for sizes in pairwise([width, hidden, hidden, hidden]):
                tower.extend([glorot_linear(*sizes), nn.Tanh()])
            self.towers.append(tower.append(glorot_linear(hidden, outputs)))

    def forward(self, rows: Tensor) -> Tensor:
        views = self.standardize(rows).split(self.widths, dim=1)
        return torch.cat([tower(view) for tower, view in zip(self.towers, views, strict=True)], dim=1)


def canonical_projection(outputs: FeatureTable) -> Projection:
    covariance, whiteners = whitened_covariance(*torch.from_numpy(outputs).chunk(2, dim=1))
    left, _, right = torch.linalg.svd(covariance)
    matrix = torch.block_diag(whiteners[0] @ left, whiteners[1] @ right.T).float().numpy()
    # The deviation goes through the projection's scale, so that its bound on outliers is in standard scores.
    deviation = np.maximum(outputs.std(axis=0), 1e-5)
    return Projection(outputs.mean(axis=0), 1 / deviation, deviation[:, None] * matrix)


class Dcca(Method[DccaSettings]):
    settings_type = DccaSettings
    view_parameters = ("frame_seconds",)
    network: PairedNetworks
    projection: Projection
    svm: Svm

    @property
    def uses_gpu(self) -> bool:
        return True

    def views(self) -> list[View]:
        return [PcaView(self.settings.frame_seconds), BandView(self.settings.frame_seconds)]

    def _tables(self, windows: Windows) -> list[FeatureTable]:
        settings = self.settings
        return [flat(pooled(windows, view, settings.window_seconds, settings.columns)) for view in self.views()]

    def _outputs(self, table: FeatureTable) -> FeatureTable:
        return apply_to_rows(self.network, table, device_of(self.network))

    def fit(self, windows: Windows, context: FitContext) -> None:
        settings = self.settings
        widths = [table.size for table in self._tables(windows[:1])]
        sample = training_sample(windows, settings, sum(widths), context)
        table = np.hstack(self._tables(sample))
        outputs = max(1, min(settings.outputs, min(len(table), settings.batch_size) // ROWS_AN_OUTPUT))
        seed_stage(context, "networks")
        self.network = PairedNetworks(widths, settings.hidden_size, outputs)
        self.network.standardize.fit(table)
        inputs = on_device(table, context.device)

        def batch_loss(rows: Tensor) -> Tensor:
            covariance, _ = whitened_covariance(*self.network(inputs[rows]).chunk(2, dim=1))
            return -torch.linalg.svdvals(covariance).sum()

        train("networks", self.network, batch_loss, np.ones(len(table)), settings.schedule(WEIGHT_DECAY), context)
        learned = self._outputs(table)
        self.projection = canonical_projection(learned)
        self.svm = Svm(settings, linear=True)
        self.svm.fit(self.projection(learned), sample.labels, context)

    def predict(self, windows: Windows) -> NDArray[np.floating]:
        return in_chunks(
            lambda chunk: self.svm.predict(self.projection(self._outputs(np.hstack(self._tables(chunk))))), windows
        )

    def movable_networks(self) -> list[nn.Module]:
        return [self.network]

    def state(self) -> State:
        return {"network": self.network.state_dict(), "projection": self.projection.state(), "svm": self.svm.state()}

    def restore(self, state: State) -> None:
        widths = [state["network"][f"towers.{view}.0.weight"].shape[1] for view in (0, 1)]
        self.projection = Projection(**state["projection"])
        self.network = PairedNetworks(widths, self.settings.hidden_size, len(self.projection.mean) // 2)
        load_weights(self.network, state["network"])
        self.svm = Svm(self.settings, linear=True)
        self.svm.restore(state["svm"])
