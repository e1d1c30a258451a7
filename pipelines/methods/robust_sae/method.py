"""The robust stacked autoencoder."""

from pipelines.methods.robust_sae.cross_power import CrossPowerMethod, CrossPowerSettings
from pipelines.methods.tables.classifier import Classifier
from pipelines.methods.tables.settings import StackClassifierSettings
from pipelines.methods.tables.stack import StackClassifier


class RobustSaeSettings(StackClassifierSettings, CrossPowerSettings):
    pass


class RobustSae(CrossPowerMethod[RobustSaeSettings]):
    settings_type = RobustSaeSettings

    @property
    def uses_gpu(self) -> bool:
        return True

    def new_classifier(self) -> Classifier:
        return StackClassifier(self.settings)
