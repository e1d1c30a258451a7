"""Python's garbage collection, tuned for processes that import large libraries."""

import atexit
import gc


def collect_rarely() -> None:
    """The imports make millions of lasting objects, and walking them again and again costs seconds."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
