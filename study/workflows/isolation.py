"""Running a Python caller's work on a cluster in a child process, because Ray ends a process that loses its head."""

import contextlib
import functools
import os
import pickle
import signal
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from pipelines.errors import InputError, StudyError
from pipelines.garbage_collection import collect_rarely
from study.machines import forced_exit
from study.machines.temporary import temporary_folder

Parameters = ParamSpec("Parameters")
Returned = TypeVar("Returned")
# The child finds modules where its caller does, a user's own method among them.
CHILD = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
    "from study.workflows.isolation import serve; serve(sys.argv[1])"
)


def _stop_with_caller() -> None:
    os.read(sys.stdin.fileno(), 1)  # returns when the caller closes the pipe, or dies
    os.kill(os.getpid(), signal.SIGTERM)


def serve(answer_file: str) -> None:
    """The child's side: make the call that arrives on standard input, and write what it returns or raises."""

    def answer(value: Any) -> None:
        Path(answer_file).write_bytes(pickle.dumps(value))

    collect_rarely()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    forced_exit.allow(answer)
    call = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_stop_with_caller, daemon=True).start()
    try:
        answer(call())
    except (InputError, StudyError, OSError, KeyboardInterrupt) as error:
        answer(error)
    except Exception:
        answer(RuntimeError(traceback.format_exc()))


def _call_in_child(call: Callable[[], Returned]) -> Returned:
    with temporary_folder("study-call-") as folder:
        answer_file, request = folder / "answer", pickle.dumps(sys.path) + pickle.dumps(call)
        # In a session of its own, the child is interrupted once: through the pipe, and not by the terminal too.
        child = subprocess.Popen(
            [sys.executable, "-c", CHILD, answer_file], stdin=subprocess.PIPE, start_new_session=True
        )
        assert child.stdin is not None
        try:
            with contextlib.suppress(BrokenPipeError), child.stdin:
                child.stdin.write(request)
                child.stdin.flush()
                child.wait()
        finally:
            child.wait()
        if not answer_file.exists():
            raise StudyError(f"The study's process ended with code {child.returncode}. Make the same call to go on.")
        answer: Returned = pickle.loads(answer_file.read_bytes())
    if isinstance(answer, BaseException):
        raise answer
    return answer


def isolated_on_a_cluster(function: Callable[Parameters, Returned]) -> Callable[Parameters, Returned]:
    """Calls whose `cluster` has an address run in a child, unless the caller has joined Ray itself."""

    @functools.wraps(function)
    def call(*arguments: Parameters.args, **options: Parameters.kwargs) -> Returned:
        ray = sys.modules.get("ray")
        if getattr(options.get("cluster"), "address", None) is None or (ray and ray.is_initialized()):
            return function(*arguments, **options)
        return _call_in_child(functools.partial(function, *arguments, **options))

    return call
