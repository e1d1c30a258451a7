"""What a user's own `Method` is made of. Nothing outside `__all__` is promised to stay."""

from typing import get_args

from pipelines.errors import unknown_name
from pipelines.features.view import View
from pipelines.learning.method import FitContext, FitError, Method, Settings
from pipelines.learning.tables.inputs import DERIVED_INPUTS, InputName, InputSettings
from pipelines.store.windows import Windows

__all__ = ["FitContext", "FitError", "Method", "Settings", "Windows", "view"]


def view(name: str) -> View:
    """A built-in view with one frame a second, for `Method.views` and `Windows.take`."""
    views = {each: InputSettings(window_seconds=1, view=each).chosen_views() for each in get_args(InputName)}
    # A table method's input may also join several views, or be derived from another's.
    stored = {each: own[0] for each, own in views.items() if len(own) == 1 and each not in DERIVED_INPUTS}
    if name not in stored:
        raise unknown_name("view", name, stored)
    return stored[name]
