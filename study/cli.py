"""The `study` program: its commands, and how their errors become exit codes."""

import errno
import io
import os
import select
import signal
import stat
import sys
from collections.abc import Callable, Sequence
from types import FrameType
from typing import NoReturn

from cyclopts import App, CycloptsError, Parameter

from pipelines.errors import InputError, StudyError
from pipelines.garbage_collection import collect_rarely
from study import __version__
from study.commands import analysis, data, launch, machines, methods, models, studies
from study.commands.completion import add_completion
from study.commands.config import apply_config
from study.machines import forced_exit
from study.terminal import fitted

app = App(
    name="study",
    help="Tune EEG seizure models and judge them on subjects they have never seen.",
    version=__version__,
    default_parameter=Parameter(negative=()),
    config=apply_config,
    result_action="return_value",
)
COMMANDS: tuple[Callable[..., None], ...] = (
    launch.launch,
    methods.methods,
    data.describe,
    data.annotations,
    data.download,
    data.prepare,
    studies.status,
    analysis.sensitivity,
    analysis.compare,
    analysis.report,
    models.evaluate,
    models.predict,
    models.export,
    models.adapt,
    studies.stores,
    studies.delete,
    studies.ui,
    machines.doctor,
)
for order, command in enumerate(COMMANDS):
    app.command(command, sort_key=order)
machines.node.sort_key = len(COMMANDS)
app.command(machines.node)
add_completion(app, len(COMMANDS) + 1)


def _stop(message: object, code: int) -> NoReturn:
    print(fitted(str(message), sys.stderr), file=sys.stderr)
    sys.exit(code)


def _output_is_closed() -> bool:
    """Whether what read the output has gone, as `head` does. Any other broken pipe is a fault to show."""
    watch = select.poll()
    watch.register(sys.stdout, select.POLLERR)
    return bool(watch.poll(0))


def _hang_up(number: int, frame: FrameType | None) -> None:
    """The terminal has closed. Stop as on Ctrl-C, without writing to it, and without being interrupted again."""
    signal.signal(number, signal.SIG_IGN)
    for descriptor in (1, 2):
        if not stat.S_ISREG(os.fstat(descriptor).st_mode):
            os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
    raise KeyboardInterrupt


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command, and turn known errors into one message and an exit code."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the terminal cannot show is no reason to stop
    collect_rarely()
    forced_exit.allow(lambda problem: print(f"Error: {problem}", file=sys.stderr, flush=True))
    # A scheduler's polite stop is as clean as Ctrl-C. Shells start background jobs with SIGINT ignored.
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, signal.default_int_handler)
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:  # nohup ignores it
        signal.signal(signal.SIGHUP, _hang_up)
    try:
        command, bound, _ = app.parse_args(arguments, exit_on_error=False, print_error=False)
        command(*bound.args, **bound.kwargs)
        sys.stdout.flush()
    except (InputError, CycloptsError) as error:
        _stop(f"Error: {error}", 2)
    except StudyError as error:
        _stop(f"Error: {error}", 1)
    except KeyboardInterrupt:
        _stop("Stopped. Run the same command again to go on.", 130)
    except OSError as error:
        if error.errno == errno.EPIPE and _output_is_closed():
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python fails again as it exits
            sys.exit(128 + signal.SIGPIPE)
        if isinstance(error, PermissionError) or error.errno == errno.EROFS:
            what = f"{error.filename} cannot be used: {error.strerror}" if error.filename else str(error).rstrip(".")
            _stop(f"Error: {what}. Check its permissions, or work in a folder or a copy of your own.", 2)
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        place = f" at {error.filename}" if error.filename else ""
        _stop(f"Error: The disk is full{place}. Free some space, then run the same command again to go on.", 1)
