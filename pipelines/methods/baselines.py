"""The papers' comparison rows that are an input, a reducer and then an SVM or a small network."""

from typing import TypeVar

from pydantic import Field

from pipelines.learning.tables.classifier import Classifier
from pipelines.learning.tables.inputs import InputSettings
from pipelines.learning.tables.method import TableMethod
from pipelines.learning.tables.reducers import Projection, ReducerName, fit_reducer
from pipelines.learning.tables.rows import FeatureTable, Labels
from pipelines.learning.tables.settings import StackClassifierSettings, SvmSettings
from pipelines.learning.tables.svm import Svm


class ReducedSettings(InputSettings):
    reducer: ReducerName = Field(description="How the features are reduced")
    components: int = Field(128, ge=1, description="Principal components or ratios that are kept")


class SvmBaselineSettings(SvmSettings, ReducedSettings):
    pass


class NetworkBaselineSettings(StackClassifierSettings, ReducedSettings):
    pass


ReducedSettingsType = TypeVar("ReducedSettingsType", bound=ReducedSettings)


class Baseline(TableMethod[ReducedSettingsType]):
    def fit_projection(self, table: FeatureTable, labels: Labels, seed: int) -> Projection:
        return fit_reducer(self.settings.reducer, table, labels, self.settings.components, seed)


class SvmBaseline(Baseline[SvmBaselineSettings]):
    settings_type = SvmBaselineSettings

    def new_classifier(self) -> Classifier:
        return Svm(self.settings)


class NetworkBaseline(Baseline[NetworkBaselineSettings]):
    settings_type = NetworkBaselineSettings

    @property
    def uses_gpu(self) -> bool:
        return True

    def new_classifier(self) -> Classifier:
        # Imported here so that the SVM baselines start without torch.
        from pipelines.learning.tables.stack import StackClassifier

        return StackClassifier(self.settings)
