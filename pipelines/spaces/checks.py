"""Refusing an impossible space before any work, and giving its values their proper types."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import TypeAdapter, ValidationError

from pipelines.errors import InputError, unknown_name
from pipelines.learning.method import Settings
from pipelines.spaces.parameter import Parameter, Params, Value
from pipelines.spaces.space import BASELINE, BASELINE_FIELD, Space, is_the_baseline


def _typed(settings_type: type[Settings], name: str, value: Any, origin: str) -> Value:
    if isinstance(value, list | dict):
        raise InputError(f"{origin}: {name} cannot be {value!r}. Give a number, a word, true or false.")
    field = BASELINE_FIELD if is_the_baseline(settings_type, name, value) else settings_type.model_fields.get(name)
    if field is None:
        return value
    if isinstance(value, bool) and field.annotation in (int, float):
        raise InputError(f"{origin}: {name} cannot be {value!r}. Give a number.")
    annotated: Any = Annotated[field.annotation, field]
    adapter: TypeAdapter[Value] = TypeAdapter(annotated, config={"allow_inf_nan": False})
    spellings = [value, value.strip().lower()] if isinstance(value, str) else [value]
    for spelling in spellings:
        try:
            return adapter.validate_python(spelling)
        except ValidationError as error:
            problem = error.errors()[0]["msg"]
    hint = " Write decimals with a point." if isinstance(value, str) and "," in value else ""
    raise InputError(f"{origin}: {name} cannot be {value!r}. {problem}.{hint}")


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _checked_range(name: str, ends: list[Value], log: bool, origin: str) -> None:
    numbers = [end for end in ends if isinstance(end, int | float) and not isinstance(end, bool)]
    if len(ends) != 2 or len(numbers) != 2:
        raise InputError(f"{origin}: the range of {name} is {ends}. Give two numbers, [low, high], or use choices.")
    if numbers[0] >= numbers[1]:
        raise InputError(f"{origin}: the range of {name} is {ends}. The first number must be below the second.")
    if log and numbers[0] <= 0:
        raise InputError(f"{origin}: {name} is searched on a log scale, so its range {ends} must lie above 0.")


def typed_parameter(settings_type: type[Settings], name: str, fields: Mapping[str, Any], origin: str) -> Parameter:
    """A parameter from its YAML fields, with its values checked against the method's settings."""
    known = [*settings_type.model_fields, BASELINE]
    if name not in known and settings_type.model_config.get("extra") != "allow":
        raise InputError(f"{origin}: {unknown_name('parameter', name, known)}")
    if is_the_baseline(settings_type, name, "none"):
        fields = {"reference": "none", **fields}
    elif (
        (field := settings_type.model_fields.get(name))
        and isinstance(field.default, Value)
        and (field.default is not None or field.annotation is Any)
    ):
        fields = {"reference": field.default, **fields}
    typed = dict(fields)
    for key in ("range", "choices", "sensitivity"):
        if fields.get(key) is not None:
            typed[key] = [_typed(settings_type, name, value, origin) for value in _as_list(fields[key])]
    if "reference" not in fields:
        raise InputError(f"{origin}: {name} has no reference value. Add `reference:`, which trial 0 uses.")
    typed["reference"] = _typed(settings_type, name, fields["reference"], origin)
    if typed.get("range") is not None:
        _checked_range(name, typed["range"], bool(fields.get("log")), origin)
        # From a list, pydantic would turn the real ends 0.0 and 1.0 into whole numbers.
        real = any(isinstance(value, float) for value in (*typed["range"], typed["reference"]))
        typed["range"] = tuple(map(float, typed["range"]) if real else typed["range"])
    if typed.get("choices") is not None:
        if len({(type(value), value) for value in typed["choices"]}) > len(set(typed["choices"])):
            raise InputError(
                f"{origin}: {name} has the choices {typed['choices']}, but the search cannot tell 1 from 1.0 or true. "
                "Keep one of those that are equal."
            )
        typed["choices"] = list(dict.fromkeys(typed["choices"]))
        if not typed["choices"]:
            raise InputError(f"{origin}: {name} has an empty list of choices. Give at least one.")
    if isinstance(fields.get("when"), dict):
        typed["when"] = {
            other: [_typed(settings_type, other, value, origin) for value in _as_list(values)]
            for other, values in fields["when"].items()
        }
    try:
        return Parameter(**typed)
    except ValidationError as error:
        problem = error.errors()[0]
        raise InputError(
            f"{origin}: {name}.{problem['loc'][0]} cannot be {problem['input']!r}. {problem['msg']}."
        ) from None


def typed_start(space: Space, start: Mapping[str, Any], origin: str) -> Params:
    """A starting configuration, completed by the reference and moved to the nearest point of the space."""
    settings_type, parameters = space.method_type.settings_type, space.parameters
    for name in start:
        if name not in parameters:
            raise InputError(f"{origin}: {unknown_name('parameter', name, parameters)}")
    return space.nearest({name: _typed(settings_type, name, value, origin) for name, value in start.items()})


def check_space(space: Space, origin: str) -> None:
    earlier: list[str] = []
    for name, parameter in space.parameters.items():
        for other in parameter.when:
            if other not in earlier:
                raise InputError(
                    f"{origin}: `when` of {name} must name an earlier one. {unknown_name('parameter', other, earlier)}"
                )
        if name in space.method_type.view_parameters and parameter.range is not None:
            raise InputError(f"{origin}: each value of {name} needs its own feature store. Give choices, not a range.")
        earlier.append(name)
    for params in space.corners():
        try:
            space.settings(params)
        except ValidationError as error:
            problem = error.errors()[0]
            raise InputError(
                f"{origin}: {'.'.join(map(str, problem['loc'])) or 'settings'}: {problem['msg']}."
            ) from None
