"""A parameter as the sampler's model sees it."""

import math

from pipelines.spaces.parameter import Parameter, Value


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
