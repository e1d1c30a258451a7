"""The robust stacked autoencoder."""

from pipelines.learning.tables.classifier import Classifier
from pipelines.learning.tables.settings import StackClassifierSettings
from pipelines.learning.tables.stack import SUPERVISED, StackClassifier
from pipelines.methods.robust_sae.cross_power import CrossPowerMethod, CrossPowerSettings


class RobustSaeSettings(StackClassifierSettings, CrossPowerSettings):
    pass


class RobustSae(CrossPowerMethod[RobustSaeSettings]):
    settings_type = RobustSaeSettings
    later_parameters = ("feature_count", *SUPERVISED)  # the first keeps only the first, larger autoencoder

    @property
    def uses_gpu(self) -> bool:
        return True

    def new_classifier(self) -> Classifier:
        return StackClassifier(self.settings)
