"""What a model costs in size and scoring time, and how many fits stay within a limit on that."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

MOST_FITS = 10  # for one subject, over all members, unless there are more of those. Each adds to the time to score


class Cost(NamedTuple):
    """Of scoring one subject. None is unknown, or as a limit, unlimited."""

    megabytes: float | None = None  # of the fitted state, as it is saved
    scoring_seconds: float | None = None  # of CPU for an hour of EEG, once its features are computed

    def excesses(self, limit: "Cost") -> dict[str, float]:
        pairs = zip(self._fields, self, limit, strict=True)
        return {name: own - most for name, own, most in pairs if own is not None and most is not None}

    def within(self, limit: "Cost") -> bool:
        return all(excess <= 0 for excess in self.excesses(limit).values())

    def __str__(self) -> str:
        pairs = zip(self, ("MB", "CPU seconds an hour"), strict=True)
        return " and ".join(f"{value:.3g} {unit}" for value, unit in pairs if value is not None)


def total_cost(costs: Iterable[Cost]) -> Cost:
    return Cost(*(None if None in each else sum(each) for each in zip(*costs, strict=True)))


def fit_counts(shares: Sequence[float], costs: Sequence[Cost], folds: int, limit: Cost) -> list[int]:
    """Each member's share of MOST_FITS, less what the limit forbids. `costs` are of one fit, which each keeps."""
    counts = [max(round(share * MOST_FITS), 1) for share in shares]

    def total() -> Cost:
        return total_cost(cost for cost, count in zip(costs, counts, strict=True) for _ in range(min(count, folds)))

    while max(counts) > 1 and not total().within(limit):
        counts[len(counts) - 1 - counts[::-1].index(max(counts))] -= 1
    return counts
