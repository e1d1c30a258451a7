"""Which configurations a sensitivity run trains."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pipelines.errors import InputError, unknown_name
from pipelines.spaces.checks import typed_parameter
from pipelines.spaces.parameter import Parameter, Params, Value
from pipelines.spaces.space import Space
from pipelines.spaces.yaml_files import parse_yaml
from study.options import names
from study.search.journal import Configuration

POINTS_IN_A_RANGE = 5


@dataclass(frozen=True)
class Centre:
    """The configuration that stays fixed but for one parameter."""

    around: str
    trial: int
    params: Params

    def repeats(self, seeds: int) -> range:
        """The best trial won partly by the luck of the search's seed, 0, which would flatter it here."""
        first = int(self.around == "best")
        return range(first, first + seeds)


@dataclass(frozen=True)
class Sweep:
    """The values of one parameter to try around a centre, each with several seeds."""

    centre: Centre
    parameter: str
    values: tuple[Value, ...]
    seeds: int

    @property
    def centre_value(self) -> Value:
        return self.centre.params[self.parameter]

    @property
    def all_values(self) -> list[Value]:
        """With the centre's own, and in rising order where they are numbers."""
        values = [value for value in dict.fromkeys(self.values) if value != self.centre_value] + [self.centre_value]
        if all(isinstance(value, int | float) for value in values):
            return sorted(values, key=lambda value: float(value or 0))
        return [values[-1], *values[:-1]]

    def params(self, value: Value) -> Params:
        return self.centre.params | {self.parameter: value}

    def configurations(self, value: Value) -> list[Configuration]:
        return [Configuration(self.params(value), repeat) for repeat in self.centre.repeats(self.seeds)]


@dataclass(frozen=True)
class Grid:
    """Every pair of values of two sweeps around one centre."""

    rows: Sweep
    columns: Sweep

    @property
    def pairs(self) -> list[tuple[Value, Value]]:
        return list(itertools.product(self.rows.all_values, self.columns.all_values))

    def params(self, pair: tuple[Value, Value]) -> Params:
        return self.rows.params(pair[0]) | {self.columns.parameter: pair[1]}

    def configurations(self, pair: tuple[Value, Value]) -> list[Configuration]:
        return [Configuration(self.params(pair), repeat) for repeat in self.rows.centre.repeats(self.rows.seeds)]


def _default_values(parameter: Parameter) -> tuple[Value, ...]:
    if parameter.sensitivity or parameter.range is None:
        return parameter.sensitivity or parameter.choices or ()
    low, high = parameter.range
    points = (np.geomspace if parameter.log else np.linspace)(low, high, POINTS_IN_A_RANGE)
    whole = all(isinstance(end, int) for end in parameter.range)
    inner = [round(point) if whole else float(f"{point:.3g}") for point in points[1:-1]]
    return (low, *inner, high)


def _typed_values(space: Space, name: str, values: str | Sequence[Value]) -> tuple[Value, ...]:
    given = [parse_yaml(text, "--values") for text in names(values)] if isinstance(values, str) else list(values)
    if not given:
        raise InputError("--values is empty. Give values separated by commas, such as 1,2,4.")
    fields = {"reference": space.parameters[name].reference, "sensitivity": given}
    return typed_parameter(space.method_type.settings_type, name, fields, "--values").sensitivity


def _chosen(space: Space, centre: Centre, wanted: Sequence[str]) -> list[str]:
    if not wanted:
        active = {name: each for name, each in space.parameters.items() if each.applies(centre.params)}
        chosen = [name for name, each in active.items() if each.sensitivity]
        chosen = chosen or [name for name, each in active.items() if each.searched]
        if not chosen:
            raise InputError(f"{space.name} has no grid or range to vary. Give --param NAME and --values A,B,C.")
        return chosen
    by_lower_case = {name.lower(): name for name in space.parameters}
    chosen = [name if name in space.parameters else by_lower_case.get(name.lower(), name) for name in wanted]
    for name in chosen:
        if name not in space.parameters:
            raise unknown_name("parameter in --param", name, space.parameters)
        if not space.parameters[name].applies(centre.params):
            needs = " and ".join(
                f"{other} is {' or '.join(map(str, values))}" for other, values in space.parameters[name].when.items()
            )
            raise InputError(
                f"--param {name} has an effect only when {needs}, which is not so in the {centre.around} "
                "configuration. Choose another --param or --around."
            )
    return list(dict.fromkeys(chosen))


def plan_sweeps(
    space: Space, centre: Centre, wanted: Sequence[str], values: str | Sequence[Value] | None, seeds: int
) -> list[Sweep]:
    """A sweep for each wanted parameter; by default for all that have a grid."""
    if values is not None and len(wanted) != 1:
        raise InputError(f"--values needs exactly one --param, and there are {len(wanted)}.")
    sweeps = []
    for name in _chosen(space, centre, wanted):
        grid = _default_values(space.parameters[name]) if values is None else _typed_values(space, name, values)
        sweep = Sweep(centre, name, grid, seeds)
        if wanted and len(sweep.all_values) < 2:
            raise InputError(
                f"--param {name} has no value to try but its own, {sweep.centre_value}. Give --values A,B."
            )
        sweeps.append(sweep)
    return sweeps


def plan_grid(
    space: Space, centre: Centre, wanted: Sequence[str], values: str | Sequence[Any] | None, seeds: int
) -> Grid:
    """`values` has those of each of the two parameters: as two lists, or as text with a slash between them."""
    if len({name.lower() for name in wanted}) != 2 or len(wanted) != 2:
        raise InputError(f"--grid is {','.join(wanted)!r}. Name two parameters, as in --grid p,u.")
    own = [None, None] if values is None else values.split("/") if isinstance(values, str) else list(values)
    if len(own) != 2 or not all(each is None or isinstance(each, str | list | tuple) for each in own):
        raise InputError(f"--values is {values!r}. With --grid, give those of both parameters, as in 20,40/10,20.")
    return Grid(*(plan_sweeps(space, centre, [name], each, seeds)[0] for name, each in zip(wanted, own, strict=True)))
