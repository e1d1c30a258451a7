"""What every classifier of rows provides."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipelines.learning.method import FitContext, State
from pipelines.learning.tables.rows import FeatureTable, Labels


class Classifier(ABC):
    """A model of rows of features, which gives each row a probability."""

    fine_tunes = False  # as a method does

    @abstractmethod
    def fit(self, table: FeatureTable, labels: Labels, context: FitContext) -> None: ...

    @abstractmethod
    def predict(self, table: FeatureTable) -> NDArray[np.floating]: ...

    def movable_networks(self) -> Sequence[Any]:
        return ()

    @abstractmethod
    def state(self) -> State: ...

    @abstractmethod
    def restore(self, state: State) -> None: ...
