"""MLflow in a process of its own. Loading it and creating its database take seconds, which then use another core."""

import contextlib
import functools
import importlib
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

from pipelines.errors import InputError, StudyError

if TYPE_CHECKING:
    from study.tracking.runs import ParentRun, RunWriter
    from study.workspace import Workspace

# It outlives a Ctrl-C, so as to record that the study was stopped, and it imports from where its parent does.
PROGRAM = """
import pickle, signal, sys
for number in (signal.SIGINT, signal.SIGTERM):
    signal.signal(number, signal.SIG_IGN)
sys.path[:] = pickle.load(sys.stdin.buffer)
from study.tracking.writer_process import serve
serve()
"""
PRELOADED = ("mlflow.store.tracking.sqlalchemy_store", "mlflow.pyfunc")


class WriterError(Exception):
    """What went wrong in the other process, in its words."""


def _receive(requests: "queue.SimpleQueue[bytes]") -> None:
    """End the process with its parent, even in mid-write: the next launch may be about to write the same runs."""
    with contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            requests.put(pickle.load(sys.stdin.buffer))
    os._exit(0)


def serve() -> None:
    """Carry out the parent's requests, and answer each with its error or None."""
    answers, requests = os.fdopen(os.dup(1), "wb", buffering=0), queue.SimpleQueue[bytes]()
    os.dup2(2, 1)
    threading.Thread(target=_receive, args=(requests,), daemon=True).start()
    from study.garbage_collection import collect_rarely

    collect_rarely()
    from study.tracking.client import load_mlflow, open_client
    from study.tracking.runs import open_writer

    with contextlib.suppress(Exception):  # the first request will meet the same error, and report it
        load_mlflow()
        for module in PRELOADED:
            importlib.import_module(module)
    writer = None
    while True:
        problem: Exception | None = None
        try:
            name, arguments = pickle.loads(requests.get())
            if name == "prepare":
                with contextlib.suppress(Exception):
                    open_client(*arguments)
                continue
            if name == "open":
                writer = open_writer(*arguments)
            else:
                getattr(writer, name)(*arguments)
        except (InputError, StudyError) as error:
            problem = error
        except Exception as error:
            problem = WriterError(f"{type(error).__name__}: {error}"[:2000])
        try:
            answers.write(pickle.dumps(problem))
        except OSError:
            os._exit(0)


class WriterProcess:
    """Stands in for a `RunWriter`, for one study after another. Only one thread at a time may use it."""

    def __enter__(self) -> "WriterProcess":
        self._is_open = True
        self._start()
        return self

    def __exit__(self, *error: object) -> None:
        self._is_open = False
        self._stop()

    def _start(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", PROGRAM], stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
        self._send(sys.path)

    def _stop(self) -> None:
        self._process.kill()
        with contextlib.suppress(OSError), self._process:  # closes its pipes, and waits
            pass

    def _send(self, message: object) -> None:
        assert self._process.stdin is not None
        with contextlib.suppress(OSError):  # a process that has ended is noticed when its answer is read
            self._process.stdin.write(pickle.dumps(message))
            self._process.stdin.flush()

    def _call(self, name: str, *arguments: Any) -> None:
        assert self._process.stdout is not None
        self._send(pickle.dumps((name, arguments)))
        try:
            problem = pickle.load(self._process.stdout)
        except (EOFError, pickle.UnpicklingError):
            self._process.kill()  # it may be alive, and have written something else
            problem = WriterError(f"its process ended with code {self._process.wait()}")
        if problem:
            raise problem

    def prepare(self, workspace: "Workspace") -> None:
        """Have the workspace's database created, without waiting for it."""
        self._send(pickle.dumps(("prepare", (workspace, None))))

    def open_writer(self, workspace: "Workspace", uri: str | None, parent: "ParentRun") -> "RunWriter":
        if not self._is_open:
            raise WriterError("its process has been stopped")
        if self._process.poll() is not None:
            self._stop()
            self._start()
        self._call("open", workspace, uri, parent)
        return self  # type: ignore[return-value]

    def __getattr__(self, name: str) -> Callable[..., None]:
        """A method of the `RunWriter` that was opened last."""
        if name.startswith("_"):
            raise AttributeError(name)
        return functools.partial(self._call, name)


_running: ContextVar[WriterProcess | None] = ContextVar("writer_process", default=None)


@contextlib.contextmanager
def writer_process_for(uri: str | None) -> Iterator[None]:
    """Within the block, trackers write through one process. Not with a --tracking-uri, whose checks load MLflow."""
    with contextlib.nullcontext() if uri else WriterProcess() as process:
        token = _running.set(process)
        try:
            yield
        finally:
            _running.reset(token)


def running_writer(uri: str | None) -> WriterProcess | None:
    return None if uri else _running.get()
