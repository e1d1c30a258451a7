"""The parameters of every network that is trained with a choice of optimiser."""

from dataclasses import replace

from pydantic import Field

from pipelines.learning.method import Settings
from pipelines.learning.optimizers import OptimizerName
from pipelines.learning.training import Schedule


class StepSettings(Settings):
    """The defaults serve a user's own module, which may have an argument `epochs` that means something else."""

    optimizer: OptimizerName = Field("adam", description="Optimiser")
    learning_rate: float = Field(0.001, gt=0, description="Learning rate")
    batch_size: int = Field(64, ge=1, description="Windows in a training step")
    steps: int = Field(300, ge=1, description="Training steps of each network")

    def schedule(self, weight_decay: float, *, anneal: bool = False, large_products: bool = False) -> Schedule:
        return Schedule(
            self.steps, self.batch_size, self.optimizer, self.learning_rate, weight_decay, anneal, large_products
        )


class TrainingSettings(StepSettings):
    """Those of a built-in network, whose YAML file sets them."""

    epochs: float | None = Field(None, gt=0, description="Passes over the training windows, in place of steps")

    def schedule(self, weight_decay: float, *, anneal: bool = False, large_products: bool = False) -> Schedule:
        return replace(super().schedule(weight_decay, anneal=anneal, large_products=large_products), epochs=self.epochs)
