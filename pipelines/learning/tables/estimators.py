"""scikit-learn's classifiers behind the common interface."""

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from pipelines.hashing import derived_seed
from pipelines.learning.method import FitContext, State
from pipelines.learning.tables.classifier import Classifier
from pipelines.learning.tables.rows import FeatureTable, Labels
from pipelines.learning.tables.settings import NeighbourAndTreeSettings


class Estimator(Classifier):
    """A scikit-learn classifier, seeded by the fit."""

    def __init__(self, estimator: Any) -> None:
        self.estimator = estimator

    def fit(self, table: FeatureTable, labels: Labels, context: FitContext) -> None:
        for name, value in self.estimator.get_params().items():
            if name.rpartition("__")[2] == "random_state" and value is None:
                self.estimator.set_params(**{name: derived_seed(context.seed, "estimator")})
        self.estimator.fit(table, labels)

    def predict(self, table: FeatureTable) -> NDArray[np.floating]:
        if hasattr(self.estimator, "predict_proba"):
            return self.estimator.predict_proba(table)[:, 1]
        return expit(self.estimator.decision_function(table))

    def state(self) -> State:
        return {"estimator": self.estimator}

    def restore(self, state: State) -> None:
        self.estimator = state["estimator"]


class NearestNeighbours(Estimator):
    def fit(self, table: FeatureTable, labels: Labels, context: FitContext) -> None:
        self.estimator.set_params(n_neighbors=min(self.estimator.n_neighbors, len(table)))
        super().fit(table, labels, context)


class NaiveBayes(Estimator):
    def fit(self, table: FeatureTable, labels: Labels, context: FitContext) -> None:
        super().fit(table, labels, context)
        # scikit-learn's own smoothing is a share of the largest variance, which is zero on a flat signal.
        self.estimator.var_ += 1e-6

    def predict(self, table: FeatureTable) -> NDArray[np.floating]:
        # Over many correlated features its probabilities round to 0 or 1. Compressing the odds keeps their order.
        joint = self.estimator.predict_joint_log_proba(table)
        return expit(np.arcsinh(joint[:, 1] - joint[:, 0]))


def simple_classifier(name: Literal["knn", "naive_bayes", "tree"], settings: NeighbourAndTreeSettings) -> Estimator:
    from sklearn.naive_bayes import GaussianNB
    from sklearn.neighbors import KNeighborsClassifier
    from sklearn.tree import DecisionTreeClassifier

    match name:
        case "knn":
            return NearestNeighbours(KNeighborsClassifier(settings.neighbours, algorithm="brute"))
        case "naive_bayes":
            return NaiveBayes(GaussianNB())
        case "tree":
            return Estimator(DecisionTreeClassifier(min_samples_leaf=settings.leaf_rows, class_weight="balanced"))
