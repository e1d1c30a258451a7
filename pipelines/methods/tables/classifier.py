"""What every classifier of rows provides."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from pipelines.methods.method import FitContext, State
from pipelines.methods.tables.rows import Labels, Table


class Classifier(ABC):
    @abstractmethod
    def fit(self, table: Table, labels: Labels, context: FitContext) -> None: ...

    @abstractmethod
    def predict(self, table: Table) -> NDArray[np.floating]: ...

    @abstractmethod
    def state(self) -> State: ...

    @abstractmethod
    def restore(self, state: State) -> None: ...
