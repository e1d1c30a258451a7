"""Fitting a user's scikit-learn estimator."""

from pipelines.learning.adapters.base import UserMethod, UserSettings
from pipelines.learning.method import FitContext, FitError
from pipelines.learning.tables.classifier import Classifier
from pipelines.learning.tables.estimators import Estimator
from pipelines.learning.tables.rows import FeatureTable, Labels


class UserEstimator(Estimator):
    def fit(self, table: FeatureTable, labels: Labels, context: FitContext) -> None:
        try:
            super().fit(table, labels, context)
        except ValueError as error:  # how scikit-learn refuses a setting
            raise FitError(f"{type(self.estimator).__name__} cannot be fitted: {error}") from error


class EstimatorMethod(UserMethod[UserSettings]):
    """A user's scikit-learn classifier as a method."""

    settings_type = UserSettings

    def new_classifier(self) -> Classifier:
        if self.template is None:
            return UserEstimator(self.user_class(**self.arguments()))
        from sklearn.base import clone

        given = self.settings.model_dump(include=self.settings.model_fields_set & self.template.get_params().keys())
        return UserEstimator(clone(self.template).set_params(**given))
