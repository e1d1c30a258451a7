"""What the adapters of modules and of estimators share."""

import inspect
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from pipelines.learning.tables.inputs import InputSettings
from pipelines.learning.tables.method import InputSettingsType, TableMethod
from pipelines.learning.tables.reducers import Projection
from pipelines.learning.tables.rows import FeatureTable, Labels

SHAPE_ARGUMENT = "input_shape"
# braindecode's names. With the raw view they are filled in, unless the space sets them.
SIGNAL_ARGUMENTS = ("n_chans", "n_times", "sfreq", "input_window_seconds", "n_outputs")
# Classes that were written for earlier releases may have arguments of these names.
HIDDEN_BY_ARGUMENTS = ("warmup_steps", "frozen")


class UserSettings(InputSettings):
    window_seconds: int = Field(4, ge=1, description="Length of the window around each scored moment")
    max_rows: int = Field(10_000, ge=8, description="Most training windows used; the rarer class gets up to half")


class UserMethod(TableMethod[InputSettingsType]):
    """A method whose classifier is built from a user's class."""

    user_class: ClassVar[type[Any]]
    template: ClassVar[Any]  # the estimator, if one was given in place of its class
    checkpoints: Mapping[str, bytes] = MappingProxyType({})  # the files that its constructor has read, by path

    def fit_projection(self, table: FeatureTable, labels: Labels, seed: int) -> Projection:
        if self.settings.view != "raw":
            return super().fit_projection(table, labels, seed)
        # One scale for all, so that the samples still make a signal. The median is not moved by artefacts.
        size = float(np.median(table.std(axis=1)))
        scale = np.full(table.shape[1], 1 / size if size > 1e-5 else 0, np.float32)
        return Projection(np.zeros_like(scale), scale)

    def try_on(self, table: FeatureTable) -> None:
        """Raise whatever the user's class would on such windows, where that can be found without a fit."""

    def arguments(self) -> dict[str, Any]:
        """Of the constructor. One that the space leaves out keeps its default."""
        accepted = inspect.signature(self.user_class).parameters
        arguments = self.settings.model_dump(include=set(accepted) & self.settings.model_fields_set)
        arguments |= self.settings.model_extra or {}
        if self.settings.view == "raw":
            values = (*self.row_shape, float(self.settings.raw_rate), float(self.settings.window_seconds), 2)
            arguments = {
                name: value for name, value in zip(SIGNAL_ARGUMENTS, values, strict=True) if name in accepted
            } | arguments
        if SHAPE_ARGUMENT in accepted:
            arguments[SHAPE_ARGUMENT] = self.row_shape
        return arguments
