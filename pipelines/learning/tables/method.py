"""The method made of an input, a reducer and a classifier."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from pipelines.features.view import View
from pipelines.learning.method import FitContext, Method, State
from pipelines.learning.tables.classifier import Classifier
from pipelines.learning.tables.inputs import InputSettings
from pipelines.learning.tables.reducers import Projection, standard_scores
from pipelines.learning.tables.rows import FeatureTable, Labels, flat, in_chunks
from pipelines.store.windows import Windows

InputSettingsType = TypeVar("InputSettingsType", bound=InputSettings)


class TableMethod(Method[InputSettingsType]):
    """A method that turns windows into rows, projects them, and classifies them."""

    view_parameters = ("view", "frame_seconds", "raw_rate")
    row_shape: tuple[int, ...]
    projection: Projection
    classifier: Classifier

    @abstractmethod
    def new_classifier(self) -> Classifier: ...

    def fit_projection(self, table: FeatureTable, labels: Labels, seed: int) -> Projection:
        return standard_scores(table)

    @property
    def fine_tunes(self) -> bool:
        return self.classifier.fine_tunes

    def views(self) -> list[View]:
        return self.settings.chosen_views()

    def fit(self, windows: Windows, context: FitContext) -> None:
        sample = self.settings.sample(windows, context)
        table = self.settings.table(sample)
        if not context.fine_tuning:
            self.row_shape = table.shape[1:]
            self.projection = self.fit_projection(flat(table), sample.labels, context.seed)
            self.classifier = self.new_classifier()
        self.classifier.fit(self.projection(flat(table)), sample.labels, context)

    def predict(self, windows: Windows) -> NDArray[np.floating]:
        return in_chunks(
            lambda chunk: self.classifier.predict(self.projection(flat(self.settings.table(chunk)))), windows
        )

    def movable_networks(self) -> Sequence[Any]:
        return self.classifier.movable_networks()

    def state(self) -> State:
        return {
            "row_shape": np.array(self.row_shape),
            "projection": self.projection.state(),
            "classifier": self.classifier.state(),
        }

    def restore(self, state: State) -> None:
        self.row_shape = tuple(state["row_shape"].tolist())
        self.projection = Projection(**state["projection"])
        self.classifier = self.new_classifier()
        self.classifier.restore(state["classifier"])
