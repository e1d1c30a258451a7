"""The checkpoints that a user's constructor reads, so that a model can carry them.

A constructor may name its file anywhere, so the functions that open one are replaced while it runs.
"""

import contextlib
import os
import pkgutil
import threading
from collections.abc import Callable, Iterator, Mapping
from typing import Any
from unittest import mock

SUFFIXES = (".pt", ".pth", ".ckpt", ".safetensors", ".bin", ".tar", ".pkl", ".npz", ".npy")
OPENERS = ("builtins.open", "io.open", "safetensors.torch.safe_open")
_ONE_AT_A_TIME = threading.RLock()


def is_checkpoint(value: Any) -> bool:
    return isinstance(value, str | os.PathLike) and str(os.fspath(value)).lower().endswith(SUFFIXES)


@contextlib.contextmanager
def checkpoints_opened(copies: Mapping[str, str]) -> Iterator[set[str]]:
    """Gathers the paths of those that this thread reads. One that has a copy is read from there."""
    opened, thread = set[str](), threading.get_ident()

    def watching(opener: Callable[..., Any]) -> Callable[..., Any]:
        def watched(*arguments: Any, **options: Any) -> Any:
            if arguments and is_checkpoint(arguments[0]) and threading.get_ident() == thread:
                opened.add(path := os.fspath(arguments[0]))
                arguments = (copies.get(path, arguments[0]), *arguments[1:])
            return opener(*arguments, **options)

        return watched

    with _ONE_AT_A_TIME, contextlib.ExitStack() as patches:
        for name in OPENERS:
            patches.enter_context(mock.patch(name, watching(pkgutil.resolve_name(name))))
        yield opened
