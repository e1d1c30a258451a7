"""The parameters of every network that is trained with a choice of optimiser."""

from pydantic import Field

from pipelines.learning.method import Settings
from pipelines.learning.optimizers import OptimizerName
from pipelines.learning.training import Schedule


class TrainingSettings(Settings):
    """The defaults serve a user's own module; each built-in method's YAML file sets all four."""

    optimizer: OptimizerName = Field("adam", description="Optimiser")
    learning_rate: float = Field(0.001, gt=0, description="Learning rate")
    batch_size: int = Field(64, ge=1, description="Windows in a training step")
    steps: int = Field(300, ge=1, description="Training steps of each network")

    def schedule(self, weight_decay: float, *, anneal: bool = False, large_products: bool = False) -> Schedule:
        return Schedule(
            self.steps, self.batch_size, self.optimizer, self.learning_rate, weight_decay, anneal, large_products
        )
