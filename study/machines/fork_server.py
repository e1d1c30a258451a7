"""Workers of a local Ray that are forked from a process which has loaded their libraries, and so start at once.

Ray starts `fork_client.py` in a worker's place. It hands its arguments, variables and streams to the server.
"""

import atexit
import contextlib
import gc
import json
import os
import runpy
import select
import shutil
import signal
import socket
import sys
import traceback
from collections.abc import Iterator
from pathlib import Path
from typing import NoReturn

from study.machines import fork_client
from study.machines.temporary import temporary_folder

STREAMS = (0, 1, 2)
_addresses: list[Path] = []


def worker_prefix() -> list[str] | None:
    """The words that run a Python script through the server, if there is one."""
    return [sys.executable, "-I", "-S", fork_client.__file__, str(_addresses[-1])] if _addresses else None


def _become_worker(connection: socket.socket) -> None:
    """The connection stays open, because its end is how the client learns of the worker's."""
    os.setsid()  # Ray kills the process group of a worker that has ended
    with contextlib.suppress(OSError):  # as Ray does for its own: short of memory, the kernel spares the driver
        Path("/proc/self/oom_score_adj").write_text("1000")
    for number in (signal.SIGTERM, signal.SIGCHLD):
        signal.signal(number, signal.SIG_DFL)
    _, streams, _, _ = socket.recv_fds(connection, 1, len(STREAMS))
    request = json.loads(connection.makefile("rb").readline())
    for received, own in zip(streams, STREAMS, strict=True):
        os.dup2(received, own)
        os.close(received)
    os.environ.clear()
    os.environ.update(request["variables"])
    sys.argv = request["arguments"]
    if numpy := sys.modules.get("numpy"):
        numpy.random.seed()  # or every worker would draw the same numbers
    runpy.run_path(sys.argv[0], run_name="__main__")


def _run_worker(connection: socket.socket) -> NoReturn:
    """It must never return into the driver's code, whose stack it has inherited."""
    code = 0
    try:
        _become_worker(connection)
    except SystemExit:
        pass
    except BaseException:
        traceback.print_exc()
        code = 1
    try:
        atexit._run_exitfuncs()
    finally:
        os._exit(code)


def _serve(listener: socket.socket, lifeline: int) -> None:
    """Until the driver closes its end of the lifeline, or dies. Workers end with their raylet."""
    os.setsid()  # out of reach of Ctrl-C
    for number in (signal.SIGINT, signal.SIGCHLD):
        signal.signal(number, signal.SIG_IGN)
    # A pipe or a lock of the driver's that stayed open here would hide the driver's death.
    nothing = os.open(os.devnull, os.O_RDWR)
    for inherited in {int(path.name) for path in Path("/proc/self/fd").iterdir()} - {listener.fileno(), lifeline}:
        os.dup2(nothing, inherited)
    atexit._clear()  # the driver's handlers would remove its temporary files
    gc.freeze()  # a collection would copy every shared page
    while lifeline not in select.select([listener.fileno(), lifeline], [], [])[0]:
        with listener.accept()[0] as connection:
            if os.fork() == 0:
                listener.close()
                _run_worker(connection)


@contextlib.contextmanager
def fork_server(root: str) -> Iterator[None]:
    """Fork the server from this process as it is now: it must have one thread, and must not have used Ray or torch."""
    with temporary_folder("study-", root) as folder:
        address = folder / "workers"
        lifeline, own_end = os.pipe()
        with socket.socket(socket.AF_UNIX) as listener:
            listener.bind(str(address))
            listener.listen(socket.SOMAXCONN)
            if (server := os.fork()) == 0:
                try:
                    os.close(own_end)
                    _serve(listener, lifeline)
                finally:
                    shutil.rmtree(folder, ignore_errors=True)
                    os._exit(0)
        os.close(lifeline)
        _addresses.append(address)
        try:
            yield
        finally:
            _addresses.pop()
            os.close(own_end)
            os.kill(server, signal.SIGKILL)
            os.waitpid(server, 0)
