"""Python's garbage collection, tuned for large libraries and for Ray."""

import atexit
import contextlib
import gc
from collections.abc import Iterator


def collect_rarely() -> None:
    """The imports make millions of lasting objects, and walking them again and again costs seconds."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


@contextlib.contextmanager
def no_collection() -> Iterator[None]:
    """Around Ray's shutdown: if another thread frees one of its references meanwhile, Ray ends the whole process."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
