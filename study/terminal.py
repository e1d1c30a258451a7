"""Text for a terminal. Progress and messages always go to standard error."""

import contextlib
import itertools
import math
import os
import shlex
import sys
import textwrap
import time
from collections.abc import Iterator
from datetime import timedelta
from typing import TextIO

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

# Users' names may look like markup or emoji codes.
messages = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)
LOG_INTERVAL_SECONDS = 15


def width_of(stream: TextIO) -> int | None:
    """The columns that text must fit in; None for a file or a pipe, where a message stays one line."""
    try:
        if not stream.isatty():
            return None
    except (AttributeError, ValueError):  # a program may run without the stream, or have closed it
        return None
    if (given := os.environ.get("COLUMNS", "")).isdigit() and int(given):
        return int(given)
    try:
        return os.get_terminal_size(stream.fileno()).columns or 80
    except OSError:
        return 80


def broken_at_spaces(text: str, width: int, indent: str = "") -> list[str]:
    """A name or a path stays whole, so that it can be copied."""
    return textwrap.wrap(text, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False) or [""]


def fitted(text: str, stream: TextIO) -> str:
    if (width := width_of(stream)) is None:
        return text
    indented = ((line, " " * (len(line) - len(line.lstrip(" ")))) for line in text.split("\n"))
    return "\n".join(part for line, indent in indented for part in broken_at_spaces(line, width, indent * 2))


def show(*paragraphs: str) -> None:
    """Part of a command's result, on standard output."""
    print(fitted("\n".join(paragraphs), sys.stdout))


def show_command(command: str) -> None:
    """Broken before flags, in a way that a shell takes as one line."""
    words, lines, width = shlex.split(command), [" "], width_of(sys.stdout) or math.inf
    starts = [0, *(index for index, word in enumerate(words) if word.startswith("--")), len(words)]
    for part in (shlex.join(words[start:stop]) for start, stop in itertools.pairwise(starts)):
        if lines[-1].strip() and len(f"{lines[-1]} {part} \\") > width:
            lines[-1] += " \\"
            lines.append("   ")
        lines[-1] += f" {part}"
    print(*lines, sep="\n")


def agrees(question: str) -> bool:
    """Whether the user answers yes. Without a terminal there is nobody to ask."""
    if not sys.stdin or not sys.stdin.isatty():
        return False
    try:
        return messages.input(f"{fitted(f'{question} [y/N]', sys.stderr)} ", markup=False).strip().lower() in (
            "y",
            "yes",
        )
    except EOFError:
        return False


def say(message: str) -> None:
    messages.print(fitted(message, sys.stderr))


def warn(message: str) -> None:
    messages.print(fitted(f"Warning: {message}", sys.stderr), style="yellow")


class Bar:
    """A live bar on a terminal, and a line now and then in a log."""

    def __init__(self, progress: Progress, title: str, total: int | None, done: int) -> None:
        self._progress = progress
        self._id = progress.add_task(title, total=total, completed=done, note="")
        self._logged_at = time.monotonic()

    def advance(self, count: int = 1, note: str = "") -> None:
        self._progress.update(self._id, advance=count, note=note)
        task = self._progress.tasks[0]
        if not messages.is_terminal and (task.finished or time.monotonic() - self._logged_at > LOG_INTERVAL_SECONDS):
            self._logged_at = time.monotonic()
            left = f"{timedelta(seconds=task.time_remaining)} left" if task.time_remaining else ""
            done = f"{task.description} {task.completed:.0f}{f'/{task.total}' if task.total else ''}"
            say(", ".join(filter(None, (done, note, left))))


@contextlib.contextmanager
def bar(title: str, total: int | None, done: int = 0) -> Iterator[Bar]:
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
