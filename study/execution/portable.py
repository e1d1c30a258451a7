"""Fitted methods in a form that can be sent to another machine."""

from collections.abc import Iterator, Mapping
from typing import Any

from pipelines.evaluation.model import Fit
from pipelines.learning.method import Method
from pipelines.spaces.parameter import Params
from pipelines.spaces.space import Space


class PortableMethods(Mapping[str, Method[Any]]):
    """Fitted methods by name, pickled as saved state: a user's class exists only where its space has been loaded."""

    def __init__(self, space: Space, saved: Mapping[str, tuple[Fit, Params]]) -> None:
        self._space, self._saved = space, saved
        self._methods = {name: fitted.restore(space, params) for name, (fitted, params) in saved.items()}

    def __reduce__(self) -> tuple[Any, ...]:
        return PortableMethods, (self._space, self._saved)

    def __getitem__(self, name: str) -> Method[Any]:
        return self._methods[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._methods)

    def __len__(self) -> int:
        return len(self._methods)
