"""Everything skipped, repaired or doubtful while a dataset is read."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from pipelines.errors import InputError


def listed(names: Iterable[str], most: int = 8) -> str:
    unique = list(dict.fromkeys(names))
    return ", ".join(unique[:most]) + (f" and {len(unique) - most} more" if len(unique) > most else "")


class Findings:
    """The warnings and skipped files that reading a dataset collects."""

    def __init__(self, skip_bad: bool = False, single_file: bool = False) -> None:
        self._single_file = single_file
        self._skip_bad = skip_bad
        self._names_by_remark: dict[str, list[str]] = {}
        self.skipped: list[str] = []

    def warn(self, message: str) -> None:
        self._names_by_remark.setdefault(message, [])

    def note(self, remark: str, name: str) -> None:
        """A remark that may hold for many names, and is reported once for them all."""
        self._names_by_remark.setdefault(remark, []).append(name)

    @contextmanager
    def reading(self, name: str) -> Iterator[None]:
        """Around work on one recording: a fault stops the run, or with --skip-bad only ends the block."""
        try:
            yield
        except InputError as error:
            if self._single_file:
                raise
            if not self._skip_bad:
                raise InputError(f"{error} To go on without {name}, add --skip-bad.") from None
            self.skipped.append(f"Skipped {name}: {error}")

    @property
    def warnings(self) -> tuple[str, ...]:
        remarks = (
            f"{remark}: {listed(names)}." if names else remark for remark, names in self._names_by_remark.items()
        )
        return (*self.skipped, *remarks)
