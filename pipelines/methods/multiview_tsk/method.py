"""Views, a reducer for each, and a classifier: Tian's model, and every cell of the tables it is compared with."""

from dataclasses import replace
from functools import partial
from typing import get_args

import numpy as np
from numpy.typing import NDArray
from torch import nn

from pipelines.features.shifted import ShiftedView
from pipelines.features.short_time import STEPS_A_SECOND
from pipelines.features.spectrum import SpectrumView
from pipelines.features.view import View
from pipelines.features.waveform import WaveformView
from pipelines.features.wavelet_packets import WaveletPacketView
from pipelines.learning.batches import device_of
from pipelines.learning.layers import load_weights
from pipelines.learning.method import Explanation, FitContext, Method, State
from pipelines.learning.tables.classifier import Classifier
from pipelines.learning.tables.estimators import simple_classifier
from pipelines.learning.tables.networks import apply_to_rows, train_on_labels
from pipelines.learning.tables.reducers import Projection, fit_reducer
from pipelines.learning.tables.rows import FeatureTable, Labels, flat, in_chunks, pooled, sampled_rows
from pipelines.learning.tables.svm import Svm
from pipelines.learning.training import seed_stage
from pipelines.methods.multiview_tsk.fuzzy import FuzzySystem
from pipelines.methods.multiview_tsk.networks import ViewNetwork
from pipelines.methods.multiview_tsk.oversampling import smote, smote_copies, with_copies, without_sliding
from pipelines.methods.multiview_tsk.rules import explain_system
from pipelines.methods.multiview_tsk.settings import TskSettings, ViewName
from pipelines.store.windows import Windows

# The fuzzy system solves for rules times features at once, so wider inputs are cut to their leading components.
MOST_FUZZY_INPUTS = 256
SCALER_ROWS = 512
# The authors train the three for 3,000, 2,000 and 5,000 steps.
PUBLISHED_LENGTHS: dict[ViewName, float] = {"time": 1, "frequency": 2 / 3, "time_frequency": 5 / 3}


class MultiviewTsk(Method[TskSettings]):
    settings_type = TskSettings
    view_parameters = ("views", "networks", "oversampling", "copies")
    later_parameters = (
        "rules",
        "lambda1",
        "lambda2",
        "lambda3",
        "relative_errors",
        "svm_c",
        "svm_gamma",
        "neighbours",
        "leaf_rows",
    )
    row_shapes: dict[str, tuple[int, int, int]]
    reducers: dict[str, ViewNetwork | Projection]
    classifier: FuzzySystem | Classifier

    @property
    def uses_gpu(self) -> bool:
        return self.settings.reducer == "deep"

    def _inputs(self) -> dict[ViewName, tuple[View, int]]:
        """Each view in use, and the columns that its window is averaged down to."""
        settings = self.settings
        inputs: dict[ViewName, tuple[View, int]] = {
            "time": (WaveformView(samples=256 if settings.networks == "published" else 128), settings.window_seconds),
            "frequency": (SpectrumView(), 1),
            "time_frequency": (WaveletPacketView(), STEPS_A_SECOND),
        }
        return {name: inputs[name] for name in get_args(ViewName) if settings.views in ("all", name)}

    def _shifted(self, view: View, copy: int) -> View:
        return ShiftedView(view=view, seconds=copy / self.settings.copies) if copy else view

    def views(self) -> list[View]:
        copies = self.settings.copies if self.settings.oversampling == "sliding" else 1
        return [self._shifted(view, copy) for copy in range(copies) for view, _ in self._inputs().values()]

    def scored_views(self) -> list[View]:
        return [view for view, _ in self._inputs().values()]

    def _tables(self, windows: Windows, copy: int = 0) -> list[FeatureTable]:
        seconds = self.settings.window_seconds
        return [
            pooled(windows, self._shifted(view, copy), seconds, columns) for view, columns in self._inputs().values()
        ]

    def _training_tables(self, windows: Windows, context: FitContext) -> tuple[list[FeatureTable], Labels]:
        """The sample is drawn after oversampling. Drawn before, it would be even already and leave nothing to do."""
        settings = self.settings
        if settings.oversampling != "sliding":
            windows = without_sliding(windows, settings.window_seconds)
        rows, copies = with_copies(windows.labels, 1 if settings.oversampling == "none" else settings.copies)
        row_values = sum(table.size for table in self._tables(windows[:1]))
        chosen = sampled_rows(windows.labels[rows], settings, row_values, context)
        sample, rows, copies = windows[rows[chosen]], rows[chosen], copies[chosen]
        tables = self._tables(sample)
        if settings.oversampling == "smote" and settings.copies == 1:
            return smote(tables, sample.labels, context.seed)
        if settings.oversampling == "smote" and copies.any():
            distinct = np.unique(rows, return_index=True)[1]
            pool = distinct[sample.labels[distinct] == sample.labels[-1]]
            smote_copies(tables, pool, np.flatnonzero(copies), context.seed)
        elif settings.oversampling == "sliding":
            for copy in np.unique(copies[copies > 0]).tolist():
                for table, shifted in zip(tables, self._tables(sample[copies == copy], copy), strict=True):
                    table[copies == copy] = shifted
        return tables, sample.labels

    def _fit_reducer(
        self, name: ViewName, table: FeatureTable, labels: Labels, context: FitContext
    ) -> ViewNetwork | Projection:
        settings = self.settings
        if settings.reducer == "none" and settings.classifier == "tsk" and table[0].size > MOST_FUZZY_INPUTS:
            context.caps["fuzzy inputs"] = (
                f"The fuzzy system read the {MOST_FUZZY_INPUTS} leading components of the {name} view's "
                f"{table[0].size:,} features, because it cannot solve for more."
            )
            return fit_reducer("pca", flat(table), labels, MOST_FUZZY_INPUTS, context.seed)
        if settings.reducer != "deep":
            return fit_reducer(settings.reducer, flat(table), labels, settings.feature_size, context.seed)
        fit = partial(self._fit_network, name, table, labels, context)
        return context.reuse(name, fit, settings, {*self.later_parameters, "classifier"})

    def _fit_network(self, name: ViewName, table: FeatureTable, labels: Labels, context: FitContext) -> ViewNetwork:
        settings = self.settings
        seed_stage(context, name)
        network = ViewNetwork(name, self.row_shapes[name], settings)
        network.standardize.fit(table[:: max(1, len(table) // SCALER_ROWS)].reshape(-1, *table.shape[2:]))
        schedule = settings.schedule(settings.weight_decay).in_steps(len(table))
        steps = round(schedule.steps * (PUBLISHED_LENGTHS[name] if settings.steps_by_view else 1))
        train_on_labels(name, network, table, labels, replace(schedule, steps=steps, epochs=None), context)
        return network

    def _features(self, tables: list[FeatureTable]) -> list[FeatureTable]:
        return [
            reducer(flat(table))
            if isinstance(reducer, Projection)
            else apply_to_rows(reducer.features, table, device_of(reducer))
            for reducer, table in zip(self.reducers.values(), tables, strict=True)
        ]

    def _plain_classifier(self) -> Classifier | None:
        match self.settings.classifier:
            case "tsk":
                return None
            case "svm":
                return Svm(self.settings)
            case name:
                return simple_classifier(name, self.settings)

    def fit(self, windows: Windows, context: FitContext) -> None:
        tables, labels = self._training_tables(windows, context)
        named = dict(zip(self._inputs(), tables, strict=True))
        self.row_shapes = {name: table.shape[1:] for name, table in named.items()}
        self.reducers = {name: self._fit_reducer(name, table, labels, context) for name, table in named.items()}
        features = self._features(tables)
        if plain := self._plain_classifier():
            plain.fit(np.hstack(features), labels, context)
        self.classifier = plain or FuzzySystem.fit(features, labels, self.settings)

    def _predict_chunk(self, windows: Windows) -> NDArray[np.floating]:
        features = self._features(self._tables(windows))
        if isinstance(self.classifier, FuzzySystem):
            return self.classifier.predict(features)
        return self.classifier.predict(np.hstack(features))

    def predict(self, windows: Windows) -> NDArray[np.floating]:
        return in_chunks(self._predict_chunk, windows)

    def movable_networks(self) -> list[nn.Module]:
        return [each for each in self.reducers.values() if isinstance(each, ViewNetwork)]

    def state(self) -> State:
        return {
            "row_shapes": {name: np.array(shape) for name, shape in self.row_shapes.items()},
            "reducers": {
                name: reducer.state() if isinstance(reducer, Projection) else reducer.state_dict()
                for name, reducer in self.reducers.items()
            },
            "classifier": self.classifier.state(),
        }

    def restore(self, state: State) -> None:
        self.row_shapes = {name: tuple(shape.tolist()) for name, shape in state["row_shapes"].items()}
        self.reducers = {}
        for name in self._inputs():
            if self.settings.reducer == "deep":
                self.reducers[name] = network = ViewNetwork(name, self.row_shapes[name], self.settings)
                load_weights(network, state["reducers"][name])
            else:
                self.reducers[name] = Projection(**state["reducers"][name])
        if plain := self._plain_classifier():
            plain.restore(state["classifier"])
        self.classifier = plain or FuzzySystem.restore(state["classifier"])

    def explain(self) -> list[Explanation]:
        return explain_system(self.classifier, list(self.reducers)) if isinstance(self.classifier, FuzzySystem) else []
