"""One parameter of a search space."""

from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel, ConfigDict, StrictInt

from pipelines.errors import InputError, unknown_name

Value = bool | int | float | str | None
Params = dict[str, Value]


class Parameter(BaseModel):
    """A reference value, and the range or choices that are searched around it."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    reference: Value
    range: tuple[StrictInt, StrictInt] | tuple[float, float] | None = None
    log: bool = False
    choices: tuple[Value, ...] | None = None
    sensitivity: tuple[Value, ...] = ()
    when: dict[str, tuple[Value, ...]] = {}  # searched only while other parameters have one of these values

    @property
    def searched(self) -> bool:
        return self.range is not None or self.choices is not None

    def applies(self, params: Mapping[str, Value]) -> bool:
        return all(params[name] in values for name, values in self.when.items())

    def allows(self, value: Value) -> bool:
        if self.range is not None:
            return isinstance(value, int | float) and self.range[0] <= value <= self.range[1]
        return value in (self.choices or ())

    def nearest(self, value: Value) -> Value:
        """The allowed value nearest to `value`; the reference if there is no such thing."""
        if self.allows(value) and self.choices:
            return self.choices[self.choices.index(value)]
        numbers = [each for each in self.extremes() if isinstance(each, int | float)]
        if not isinstance(value, int | float) or not numbers:
            return self.reference if self.allows(self.reference) else self.extremes()[0]
        if self.range is None:
            return min(numbers, key=lambda number: abs(number - value))
        low, high = self.range
        return min(max(round(value) if isinstance(low, int) else float(value), low), high)

    def extremes(self) -> tuple[Value, ...]:
        """The ends of its range, its choices, or its one value."""
        return self.range or self.choices or (self.reference,)

    def describe(self) -> str:
        if self.range is not None:
            return f"{self.range[0]:g}..{self.range[1]:g}" + (" (log)" if self.log else "")
        return ", ".join(map(str, self.choices)) if self.choices else "fixed"


def overridden(current: Mapping[str, Any], change: Any, origin: str) -> dict[str, Any]:
    """The fields after a change: a value fixes it, a list gives choices, a mapping sets the keys that it names."""
    if isinstance(change, list):
        change = {"choices": change}
    elif not isinstance(change, dict):
        change = {"reference": change, "range": None, "choices": None}
    change = {str(key).strip().lower(): value for key, value in change.items()}
    for key in change:
        if key not in Parameter.model_fields:
            raise InputError(f"{origin}: {unknown_name('key', key, Parameter.model_fields)}")
    if change.get("range") is not None and change.get("choices") is not None:
        raise InputError(f"{origin} has both a range and choices. Keep one.")
    fields = dict(current)
    if "range" in change or "choices" in change:
        fields |= {"range": None, "choices": None}
    fields |= change
    if fields.get("range") is None and "log" not in change:
        fields["log"] = False
    return fields
