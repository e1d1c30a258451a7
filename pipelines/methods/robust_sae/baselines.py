"""An SVM on the cross-power matrix, or on its largest singular values."""

import numpy as np
from pydantic import Field

from pipelines.learning.tables.classifier import Classifier
from pipelines.learning.tables.rows import FeatureTable
from pipelines.learning.tables.settings import SvmSettings
from pipelines.learning.tables.svm import Svm
from pipelines.methods.robust_sae.cross_power import CrossPowerMethod, CrossPowerSettings


class CrossPowerSvmSettings(SvmSettings, CrossPowerSettings):
    singular_values: int = Field(ge=0, description="Largest singular values used (p); 0 uses the matrix itself")


class CrossPowerSvm(CrossPowerMethod[CrossPowerSvmSettings]):
    settings_type = CrossPowerSvmSettings

    def new_classifier(self) -> Classifier:
        return Svm(self.settings)

    def features(self, cells: FeatureTable) -> FeatureTable:
        if not self.settings.singular_values:
            return self.compressed(cells)
        channels = len(self.montage.channels)
        rows, columns = np.triu_indices(channels)
        matrices = np.zeros((len(cells), channels, channels))
        matrices[:, rows, columns] = cells
        # The matrix is positive semi-definite, so its eigenvalues are its singular values.
        values = np.linalg.eigvalsh(matrices, UPLO="U")[:, ::-1]
        return self.compressed(values[:, : self.settings.singular_values].astype(np.float32))
