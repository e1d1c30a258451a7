"""Progress and messages, always on standard error."""

import contextlib
import time
from collections.abc import Iterator
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

# Users' names may look like markup or emoji codes.
messages = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)
LOG_INTERVAL_SECONDS = 15


def say(message: str) -> None:
    messages.print(message)


def warn(message: str) -> None:
    messages.print(f"Warning: {message}", style="yellow")


class Bar:
    """A live bar on a terminal, and a line now and then in a log."""

    def __init__(self, progress: Progress, title: str, total: int, done: int) -> None:
        self._progress = progress
        self._id = progress.add_task(title, total=total, completed=done, note="")
        self._logged_at = time.monotonic()

    def advance(self, count: int = 1, note: str = "") -> None:
        self._progress.update(self._id, advance=count, note=note)
        task = self._progress.tasks[0]
        if not messages.is_terminal and (task.finished or time.monotonic() - self._logged_at > LOG_INTERVAL_SECONDS):
            self._logged_at = time.monotonic()
            left = f"{timedelta(seconds=task.time_remaining)} left" if task.time_remaining else ""
            say(", ".join(filter(None, (f"{task.description} {task.completed:.0f}/{task.total}", note, left))))


@contextlib.contextmanager
def bar(title: str, total: int, done: int = 0) -> Iterator[Bar]:
    progress = Progress(
        TextColumn("{task.description:<9}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeRemainingColumn(elapsed_when_finished=True),
        TextColumn("{task.fields[note]}", markup=False),
        console=messages,
        disable=not messages.is_terminal,
        refresh_per_second=4,
        speed_estimate_period=180,
    )
    with progress if messages.is_terminal else contextlib.nullcontext():
        yield Bar(progress, title, total, done)
