"""A method with its search space, complete in itself: it can be stored with a study and sent to a worker."""

import itertools
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any

from pydantic import BaseModel, ConfigDict

from pipelines.features.view import View
from pipelines.learning.method import Method, Montage
from pipelines.spaces.classes import load_class
from pipelines.spaces.parameter import Parameter, Params, Value

SPACE_FORMAT = 1


@cache
def _method_type(target: str, source: str | None) -> type[Method[Any]]:
    found = load_class(target, source)
    if issubclass(found, Method):
        return found
    from pipelines.learning.adapters.adapt import adapt

    return adapt(found)


class Space(BaseModel):
    """A method's class and its parameters."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    name: str
    summary: str = ""
    paper: str = ""
    target: str
    source: str | None = None  # the text of the user's own file, if the class is in one
    parameters: dict[str, Parameter]

    @property
    def method_type(self) -> type[Method[Any]]:
        return _method_type(self.target, self.source)

    @property
    def is_built_in(self) -> bool:
        return self.source is None and self.target.startswith("pipelines.methods.")

    def reference(self) -> Params:
        return {name: parameter.reference for name, parameter in self.parameters.items()}

    def build(self, params: Mapping[str, Value], montage: Montage) -> Method[Any]:
        return self.method_type(self.method_type.settings_type.model_validate(params), montage)

    def corners(self) -> list[Params]:
        """The reference, and the reference with one parameter at each of its extremes."""
        reference = self.reference()
        return [reference] + [
            reference | {name: value}
            for name, parameter in self.parameters.items()
            if parameter.searched
            for value in parameter.extremes()
        ]

    def view_variants(self) -> list[Params]:
        """The reference with each combination of the choices that change the views."""
        names = [name for name in self.method_type.view_parameters if name in self.parameters]
        options = [
            dict.fromkeys((self.parameters[name].reference, *self.parameters[name].extremes())) for name in names
        ]
        return [self.reference() | dict(zip(names, values, strict=True)) for values in itertools.product(*options)]

    def views(self, variants: Iterable[Params], montage: Montage) -> list[View]:
        return list(dict.fromkeys(view for params in variants for view in self.build(params, montage).views()))
