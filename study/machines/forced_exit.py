"""Ending a process that is stuck in Ray, where the process is ours to end."""

import os
from collections.abc import Callable

from pipelines.errors import InputError, StudyError
from study.terminal import warn

_report: Callable[[InputError | StudyError], None] | None = None


def allow(report: Callable[[InputError | StudyError], None]) -> None:
    """Let `leave` end this process, after it has passed the reason to `report`."""
    global _report
    _report = report


def leave(problem: InputError | StudyError) -> None:
    if _report is None:
        warn(str(problem))
        return
    _report(problem)
    os._exit(2 if isinstance(problem, InputError) else 1)
