"""What Qi's model and its baselines share: the cross-power matrix in the band that best separates the classes."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, Literal, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from pipelines.features.cross_power import BANDS_HZ, CrossPowerView
from pipelines.features.view import View
from pipelines.learning.method import Explanation, FitContext, Method, State
from pipelines.learning.tables.classifier import Classifier
from pipelines.learning.tables.reducers import Projection, standard_scores
from pipelines.learning.tables.rows import FeatureTable, Labels, every, in_chunks, pooled, sampled_rows
from pipelines.learning.tables.settings import SampleSettings
from pipelines.store.windows import Windows


class CrossPowerSettings(SampleSettings):
    band: Literal["fisher", "theta", "alpha", "beta"] = Field(description="The band, or fisher to choose it by data")
    compression: Literal["log", "none"] = Field(description="Whether powers go through a signed logarithm")
    background_step_seconds: int = Field(1, ge=1, description="From one background training window to the next")
    class_rows: int | None = Field(None, ge=4, description="Most training windows of either class")


CrossPowerSettingsType = TypeVar("CrossPowerSettingsType", bound=CrossPowerSettings)


def fisher_ratio(table: FeatureTable, labels: Labels) -> float:
    """Equation 2, with the squared differences and the variances each summed over the cells."""
    others, seizures = (table[labels == label].astype(np.float64) for label in (0, 1))
    spread = seizures.var(axis=0).sum() + others.var(axis=0).sum()
    return float(np.square(seizures.mean(axis=0) - others.mean(axis=0)).sum() / max(spread, 1e-12))


class CrossPowerMethod(Method[CrossPowerSettingsType]):
    ratios: NDArray[np.float64]
    scaler: Projection
    classifier: Classifier

    @abstractmethod
    def new_classifier(self) -> Classifier: ...

    def features(self, cells: FeatureTable) -> FeatureTable:
        """What the classifier gets of each matrix's upper triangle."""
        return self.compressed(cells)

    def compressed(self, powers: FeatureTable) -> FeatureTable:
        return np.arcsinh(powers) if self.settings.compression == "log" else powers

    @property
    def fine_tunes(self) -> bool:
        return self.classifier.fine_tunes

    def views(self) -> list[View]:
        return [CrossPowerView()]

    @property
    def band_index(self) -> int:
        band = self.settings.band
        return int(self.ratios.argmax()) if band == "fisher" else list(BANDS_HZ).index(band)

    def _bands(self, windows: Windows) -> FeatureTable:
        return pooled(windows, CrossPowerView(), self.settings.window_seconds, 1)[:, 0]

    def fit(self, windows: Windows, context: FitContext) -> None:
        windows = every(windows, self.settings.background_step_seconds, label=0)
        size, each = self._bands(windows[:1]).size, self.settings.class_rows
        sample = windows[sampled_rows(windows.labels, self.settings, size, context, each)]
        bands = self._bands(sample)
        if not context.fine_tuning:
            self.ratios = np.array([fisher_ratio(self.compressed(own), sample.labels) for own in bands.swapaxes(0, 1)])
        table = self.features(bands[:, self.band_index])
        if not context.fine_tuning:
            self.scaler, self.classifier = standard_scores(table), self.new_classifier()
        self.classifier.fit(self.scaler(table), sample.labels, context)

    def predict(self, windows: Windows) -> NDArray[np.floating]:
        return in_chunks(
            lambda chunk: self.classifier.predict(self.scaler(self.features(self._bands(chunk)[:, self.band_index]))),
            windows,
        )

    def movable_networks(self) -> Sequence[Any]:
        return self.classifier.movable_networks()

    def state(self) -> State:
        return {"ratios": self.ratios, "scaler": self.scaler.state(), "classifier": self.classifier.state()}

    def restore(self, state: State) -> None:
        self.ratios, self.scaler = state["ratios"], Projection(**state["scaler"])
        self.classifier = self.new_classifier()
        self.classifier.restore(state["classifier"])

    def explain(self) -> list[Explanation]:
        rows: list[tuple[str | float, ...]] = [
            (name, f"{low} to {high}", round(float(self.ratios[index]), 4), "yes" if index == self.band_index else "no")
            for index, (name, (low, high)) in enumerate(BANDS_HZ.items())
        ]
        return [Explanation("Frequency band", ("Band", "Hz", "Fisher's ratio in training", "Used"), rows)]
