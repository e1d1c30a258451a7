"""What a user's own `Method` is made of. Nothing outside `__all__` is promised to stay."""

from typing import get_args

from pipelines.errors import unknown_name
from pipelines.features.view import View
from pipelines.learning.method import FitContext, FitError, Method, Settings
from pipelines.learning.tables.inputs import InputName, InputSettings
from pipelines.store.windows import Windows

__all__ = ["FitContext", "FitError", "Method", "Settings", "Windows", "view"]


def view(name: str) -> View:
    """A built-in view with one frame a second, for `Method.views` and `Windows.take`."""
    stored = [each for each in get_args(InputName) if each not in ("pca_and_bands", "relative_powers")]
    if name not in stored:
        raise unknown_name("view", name, stored)
    return InputSettings.model_validate({"window_seconds": 1, "view": name}).chosen_views()[0]
