"""A search space in Optuna's terms, and as the sampler's model sees it."""

import math
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
from numpy.typing import NDArray
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import Trial

from pipelines.spaces.parameter import Parameter, Params, Value
from pipelines.spaces.space import METHOD, Space

Array = NDArray[np.float64]


def distribution(parameter: Parameter) -> BaseDistribution:
    match parameter.range:
        case (int(low), int(high)):
            return IntDistribution(low, high, log=parameter.log)
        case (low, high):
            return FloatDistribution(low, high, log=parameter.log)
    return CategoricalDistribution(parameter.extremes())


def optuna_params(space: Space, params: Params) -> Params:
    """The values that Optuna knows of, by its names. A method's own have its name in front, as their ranges differ."""
    prefix = f"{params[METHOD]}." if space.methods else ""
    return ({METHOD: params[METHOD]} if space.methods else {}) | {
        f"{prefix}{name}": params[name]
        for name, parameter in space.method_space(params).parameters.items()
        if parameter.applies(params) and parameter.allows(params[name])
    }


def suggest(space: Space, trial: Trial, is_reference: bool = False, prefix: str = "") -> Params:
    """Ask Optuna for every searched parameter, and return the whole configuration."""
    params = {name: parameter.reference for name, parameter in space.parameters.items()}
    for name, parameter in space.parameters.items():
        # The reference keeps its values even where the user's ranges leave them out.
        if not parameter.applies(params) or (is_reference and not parameter.allows(parameter.reference)):
            continue
        match distribution(parameter):
            case IntDistribution(low=low, high=high, log=log):
                params[name] = trial.suggest_int(prefix + name, low, high, log=log)
            case FloatDistribution(low=low, high=high, log=log):
                params[name] = trial.suggest_float(prefix + name, low, high, log=log)
            case _ if parameter.choices:
                params[name] = trial.suggest_categorical(prefix + name, parameter.choices)
    if space.methods:
        params |= suggest(space.method_space(params), trial, is_reference, f"{params[METHOD]}.")
    return params


class Axis:
    """One searched parameter along 0 to 1. Each choice or whole number owns an equal stretch of its scale."""

    def __init__(self, parameter: Parameter) -> None:
        self.parameter, values = parameter, parameter.extremes()
        numbers = sorted(value for value in values if isinstance(value, int | float))
        self.ordered = len(numbers) == len(values)
        self.choices = () if parameter.range else numbers if self.ordered else values
        limits: tuple[float, float] = parameter.range or (0, len(values) - 1)
        self.low, self.high = limits
        self.whole = isinstance(self.low, int)
        self.start, self.stop = self._scaled(self.low - self.whole / 2), self._scaled(self.high + self.whole / 2)

    def _scaled(self, number: float) -> float:
        return math.log(number) if self.parameter.log and self.parameter.range else number

    def _number(self, value: Value) -> float:
        """A reference value that the space leaves out counts as the nearest end of a range, or the first choice."""
        if self.choices:
            return self.choices.index(value) if value in self.choices else 0  # type: ignore[arg-type]
        return min(max(value, self.low), self.high) if isinstance(value, int | float) else self.low

    def place(self, value: Value) -> float:
        return (self._scaled(self._number(value)) - self.start) / (self.stop - self.start)

    def value(self, place: float) -> Value:
        scaled = self.start + float(place) * (self.stop - self.start)
        number = math.exp(scaled) if self.parameter.log and self.parameter.range else scaled
        number = min(max(round(number) if self.whole else number, self.low), self.high)
        return self.choices[int(number)] if self.choices else number

    def coordinates(self, value: Value) -> list[float]:
        """What a model sees. Any two choices without an order are as far apart as the ends of a range."""
        if not self.ordered:
            return [math.sqrt(0.5) * (value == choice) for choice in self.choices]
        return [self._number(value) / max(self.high, 1) if self.choices else self.place(value)]

    def coordinates_at(self, places: Array) -> Array:
        """`coordinates(value(place))` for many places at once, as (places, coordinates)."""
        log = self.parameter.log and self.parameter.range
        scaled = self.start + places * (self.stop - self.start)
        numbers = np.exp(scaled) if log else scaled
        numbers = np.clip(np.round(numbers) if self.whole else numbers, self.low, self.high)
        if self.choices:
            return np.array([self.coordinates(choice) for choice in self.choices])[numbers.astype(int)]
        return ((np.log(numbers) if log else numbers)[:, None] - self.start) / (self.stop - self.start)


class Axes:
    """The searched parameters of one method: a configuration as places on their axes, and as a model's point."""

    def __init__(self, space: Space) -> None:
        self.reference = space.reference()
        self.by_name = {name: Axis(parameter) for name, parameter in space.parameters.items() if parameter.searched}

    def __len__(self) -> int:
        return len(self.by_name)

    def configuration(self, places: Array) -> Params:
        """A parameter whose `when` does not hold keeps its reference value."""
        params = dict(self.reference)
        for (name, axis), place in zip(self.by_name.items(), places, strict=True):
            if axis.parameter.applies(params):
                params[name] = axis.value(place)
        return params

    def _completed(self, params: Params, names: Sequence[str]) -> Iterator[Params]:
        if not names:
            yield params
            return
        axis = self.by_name[names[0]]
        counted = axis.whole and axis.parameter.range
        values = range(int(axis.low), int(axis.high) + 1) if counted else axis.parameter.extremes()
        for value in values if axis.parameter.applies(params) else [params[names[0]]]:
            yield from self._completed(params | {names[0]: value}, names[1:])

    def configurations(self) -> Iterator[Params]:
        """Each one, though with only the ends of a range of floats."""
        return self._completed(self.reference, list(self.by_name))

    def places(self, params: Params) -> list[float]:
        return [axis.place(params[name]) for name, axis in self.by_name.items()]

    def points(self, configurations: Sequence[Params]) -> Array:
        return np.array(
            [
                [x for name, axis in self.by_name.items() for x in axis.coordinates(each[name])]
                for each in configurations
            ]
        )

    def points_at(self, places: Array) -> Array:
        """`points` of the `configuration` of each row of places, many times quicker."""
        conditions = {other for axis in self.by_name.values() for other in axis.parameter.when}
        values = {name: [self.reference[name]] * len(places) for name in conditions}
        columns = []
        for (name, axis), column in zip(self.by_name.items(), places.T, strict=True):
            applies = np.ones(len(places), bool)
            for other, allowed in axis.parameter.when.items():
                applies &= [value in allowed for value in values[other]]
            if name in conditions:
                values[name] = [
                    axis.value(place) if used else self.reference[name]
                    for place, used in zip(column, applies, strict=True)
                ]
            columns.append(
                np.where(applies[:, None], axis.coordinates_at(column), axis.coordinates(self.reference[name]))
            )
        return np.hstack(columns)


def count_configurations(space: Space, at_most: int) -> int:
    """How many trials a search can run without repeating one. The reference may lie outside the space."""
    count, has_reference = 0, False
    for axes in map(Axes, space.single_methods):
        if not all(axis.whole for axis in axes.by_name.values()):
            return at_most
        own = list(islice(axes.configurations(), at_most))
        count, has_reference = count + len(own), has_reference or space.method_params(space.reference()) in own
    return min(count + (not has_reference), at_most)
