"""What the adapters of modules and of estimators share."""

import inspect
from typing import Any, ClassVar

from pydantic import Field

from pipelines.learning.tables.inputs import InputSettings
from pipelines.learning.tables.method import InputSettingsType, TableMethod

SHAPE_ARGUMENT = "input_shape"


class UserSettings(InputSettings):
    window_seconds: int = Field(4, ge=1, description="Length of the window around each scored moment")
    max_rows: int = Field(10_000, ge=8, description="Most training windows used; the rarer class gets up to half")


class UserMethod(TableMethod[InputSettingsType]):
    """A method whose classifier is built from a user's class."""

    user_class: ClassVar[type[Any]]

    def construct(self) -> Any:
        """The user's object. An argument that the space leaves out keeps the constructor's default."""
        accepted = inspect.signature(self.user_class).parameters
        arguments = self.settings.model_dump(include=set(accepted) & self.settings.model_fields_set)
        arguments |= self.settings.model_extra or {}
        if SHAPE_ARGUMENT in accepted:
            arguments[SHAPE_ARGUMENT] = self.row_shape
        return self.user_class(**arguments)
