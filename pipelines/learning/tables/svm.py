"""A class-weighted support vector machine, kept as plain arrays."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from pipelines.learning.method import FitContext, FitError, State
from pipelines.learning.tables.classifier import Classifier
from pipelines.learning.tables.rows import FeatureTable, Labels
from pipelines.learning.tables.settings import SvmSettings

# The kernel matrix takes 12 bytes a pair of rows while it is handed to the solver.
MOST_ROWS = 12_000


class Svm(Classifier):
    """An SVM whose kernel comes from one matrix product, which is many times faster than libsvm's own loops."""

    fitted: State

    def __init__(self, settings: SvmSettings, linear: bool = False) -> None:
        self.settings, self.linear = settings, linear

    def _kernel(self, rows: FeatureTable, others: FeatureTable, gamma: float) -> FeatureTable:
        kernel = rows @ others.T
        if self.linear:
            return kernel * gamma
        kernel *= 2 * gamma
        kernel -= gamma * np.einsum("ij,ij->i", rows, rows)[:, None]
        kernel -= gamma * np.einsum("ij,ij->i", others, others)
        return np.exp(kernel.clip(-60, 0, out=kernel), out=kernel)

    def fit(self, table: FeatureTable, labels: Labels, context: FitContext) -> None:
        from sklearn.svm import SVC

        if len(table) > MOST_ROWS:
            raise FitError(f"An SVM takes at most {MOST_ROWS:,} rows, not {len(table):,}. Lower max_rows.")

        def with_kernel() -> tuple[float, FeatureTable]:
            gamma = self.settings.svm_gamma / max(float(table.var(axis=0).sum()), 1e-6)
            return gamma, self._kernel(table, table, gamma)

        gamma, kernel = context.reuse("kernel", with_kernel, self.settings, {"svm_c"}, is_table=True)
        machine = SVC(C=self.settings.svm_c, kernel="precomputed", class_weight="balanced").fit(kernel, labels)
        self.fitted = {
            "vectors": table[machine.support_],
            "weights": machine.dual_coef_[0],
            "bias": machine.intercept_,
            "gamma": np.array([gamma]),
        }

    def operating_point(self, table: FeatureTable) -> NDArray[np.float64]:
        fitted = self.fitted
        return self._kernel(table, fitted["vectors"], float(fitted["gamma"][0])) @ fitted["weights"] + fitted["bias"]

    def predict(self, table: FeatureTable) -> NDArray[np.float64]:
        # Platt's scaling would cost five more fits, and thresholds come from out-of-fold predictions anyway.
        return expit(2 * self.operating_point(table))

    def state(self) -> State:
        return self.fitted

    def restore(self, state: State) -> None:
        self.fitted = state
