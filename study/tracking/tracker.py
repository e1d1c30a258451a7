"""A thread that copies the journal's trials to MLflow, so that a slow or absent server never holds up the search."""

import contextlib
import math
import re
import threading
import time
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from types import TracebackType

from pipelines.errors import InputError, StudyError
from study.search.journal import TrialRecord, best_trial
from study.terminal import warn
from study.tracking.client import FULL, explaining_database, without_secrets, without_sql
from study.tracking.dashboard import RUNNING
from study.tracking.runs import WINNER, ParentRun, RunOutcome, RunWriter, open_writer, trial_key
from study.workspace import Workspace

MOST_NAMED = 8
RETRY_SECONDS = 2
PATIENCE_SECONDS = 20
# Opening MLflow takes seconds of a core, so it waits for the first finished trial, or this long.
START_SECONDS = 20
PROGRESS_SECONDS = 3


@dataclass(frozen=True)
class Progress:
    """A search's trials at one moment."""

    trials: list[TrialRecord]  # the latest record of each
    target: int | None
    score_name: str  # with the marks that its figures need

    @property
    def roles(self) -> dict[str, str]:
        leader = best_trial(self.trials)
        return {trial_key(leader.search, leader.number): f"{WINNER} so far"} if leader else {}

    def headline(self, stopped: bool) -> str:
        running = [trial_key(each.search, each.number) for each in self.trials if each.state == "unfinished"]
        # An open page never changes this line, so it has to say how old it is.
        state = "**Stopped.**" if stopped else f"{RUNNING} at {time.strftime('%H:%M:%S %Z on %d %b')}."
        finished = len(self.trials) - len(running)
        text = f"{state} Trials finished: {finished}{f' of {self.target}' if self.target else ''}."
        if running and not stopped:
            text += f" Now: {', '.join(running) if len(running) <= MOST_NAMED else f'{len(running)} trials'}."
        if leader := best_trial(self.trials):
            name = trial_key(leader.search, leader.number)
            text += f" Best so far: {name}, with {leader.score:.3f} in {self.score_name}."
        return text


def _in_plain_words(error: Exception) -> str:
    kind = "" if isinstance(error, StudyError) else f"{type(error).__name__}: "
    text = without_sql(f"{kind}{error}")
    return "its disk is full" if re.search(FULL, text) else without_secrets(text)[:300].rstrip(".")


class Tracker:
    """Sends trials to MLflow in the background, and on leaving ends the parent run with `outcome`."""

    def __init__(self, workspace: Workspace, uri: str | None) -> None:
        self._workspace, self._uri = workspace, uri
        self._trials: deque[TrialRecord] = deque()
        self._latest: dict[tuple[str, int], TrialRecord] = {}
        self._goal: tuple[int | None, str] | None = None
        self._wake, self._worth_opening = threading.Event(), threading.Event()
        self._closed_at: float | None = None
        self._problem: str | None = None
        self._thread: threading.Thread | None = None
        self.outcome = RunOutcome("FINISHED")

    def begin(self, parent: ParentRun, finished: Iterable[TrialRecord] = ()) -> None:
        self._trials.extend(finished)
        self._latest |= {(trial.search, trial.number): trial for trial in self._trials}
        self._thread = threading.Thread(target=self._run, args=(parent,), name="mlflow", daemon=True)
        self._thread.start()

    def show_progress(self, target: int | None, score_name: str) -> None:
        """Until the end, let the experiment's description say how far the search has come."""
        self._goal = target, score_name

    def add(self, trial: TrialRecord) -> None:
        """A trial that has begun, or one that has finished."""
        self._latest[trial.search, trial.number] = trial
        self._trials.append(trial)
        if trial.state != "unfinished":
            self._worth_opening.set()
        self._wake.set()

    def __enter__(self) -> "Tracker":
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, traceback: TracebackType | None) -> None:
        if kind is not None:
            self.outcome = RunOutcome("KILLED" if kind is KeyboardInterrupt else "FAILED")
        self._closed_at = time.monotonic() - (PATIENCE_SECONDS if kind else 0)
        self._worth_opening.set()
        self._wake.set()
        if self._thread is not None:
            self._thread.join()
        if self._problem:
            warn(f"MLflow has not received everything ({self._problem}). The same command sends the rest later.")

    def _write_progress(self, writer: RunWriter, stopped: bool) -> None:
        if self._goal is not None:
            progress = Progress(list(self._latest.copy().values()), *self._goal)
            writer.write_roles(progress.roles)
            writer.describe(progress.headline(stopped))

    def _write_until_closed(self, parent: ParentRun) -> None:
        writer = open_writer(self._workspace, self._uri, parent)
        has_news, shown_at = True, -math.inf
        while True:
            self._wake.clear()
            closed = self._closed_at is not None
            while self._trials:
                trial, has_news = self._trials[0], True
                if self._latest[trial.search, trial.number] is trial:  # or it has finished meanwhile
                    writer.write_trial(trial)
                self._trials.popleft()
            if closed:
                if self.outcome.status != "FINISHED":
                    self._write_progress(writer, stopped=True)
                writer.write_outcome(self.outcome)
                return
            if has_news and time.monotonic() - shown_at >= PROGRESS_SECONDS:
                self._write_progress(writer, stopped=False)
                has_news, shown_at = False, time.monotonic()
            self._wake.wait(PROGRESS_SECONDS if has_news else None)

    def _run(self, parent: ParentRun) -> None:
        self._worth_opening.wait(START_SECONDS)
        while True:
            try:
                with contextlib.nullcontext() if self._uri else explaining_database(self._workspace):
                    self._write_until_closed(parent)
                self._problem = None
                return
            except InputError as error:
                warn(f"MLflow does not receive these runs, and the study does not depend on it. {error}")
                self._problem = None
                return
            except Exception as error:
                problem = _in_plain_words(error)
                if self._problem is None and self._closed_at is None:
                    warn(f"MLflow cannot be written to ({problem}). The study goes on, and its runs will follow.")
                self._problem = problem
            if self._closed_at is not None and time.monotonic() - self._closed_at >= PATIENCE_SECONDS:
                return
            time.sleep(RETRY_SECONDS)
