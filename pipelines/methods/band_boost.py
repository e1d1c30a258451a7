"""Band powers and line length into gradient boosting: the simple baseline that a network has to beat."""

from pydantic import Field
from sklearn.ensemble import HistGradientBoostingClassifier

from pipelines.learning.tables.classifier import Classifier
from pipelines.learning.tables.estimators import Estimator
from pipelines.learning.tables.inputs import InputSettings
from pipelines.learning.tables.method import TableMethod


class BandBoostSettings(InputSettings):
    trees: int = Field(ge=1, description="Boosting rounds")
    learning_rate: float = Field(gt=0, description="Share of each tree that is added")
    leaves: int = Field(ge=2, description="Most leaves of a tree")
    leaf_rows: int = Field(ge=1, description="Fewest training windows in a leaf")
    feature_fraction: float = Field(gt=0, le=1, description="Share of the features that each split may choose from")
    l2: float = Field(ge=0, description="Penalty on the squared leaf values")


class BandBoost(TableMethod[BandBoostSettings]):
    settings_type = BandBoostSettings

    def new_classifier(self) -> Classifier:
        settings = self.settings
        return Estimator(
            HistGradientBoostingClassifier(
                max_iter=settings.trees,
                learning_rate=settings.learning_rate,
                max_leaf_nodes=settings.leaves,
                min_samples_leaf=settings.leaf_rows,
                max_features=settings.feature_fraction,
                l2_regularization=settings.l2,
                # It would hold out random windows, which overlap those it trains on.
                early_stopping=False,
            )
        )
