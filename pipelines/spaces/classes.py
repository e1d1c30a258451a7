"""Finding the class that a space names, which may live in a user's own file."""

import importlib
import sys
import types
from typing import Any

from pipelines.errors import InputError
from pipelines.hashing import digest


def module_name(target: str, source: str | None) -> str:
    """The module that holds a space's class. A user's file gets a name from its content."""
    return target.rpartition(":")[0] if source is None else f"study_user_method_{digest(source)}"


def load_class(target: str, source: str | None) -> type[Any]:
    """`module:Class`, or `file.py:Class` from the file's text, which is how it reaches workers and saved models."""
    name = module_name(target, source)
    try:
        if source is not None and name not in sys.modules:
            module = sys.modules[name] = types.ModuleType(name)
            exec(compile(source, target.rpartition(":")[0], "exec"), module.__dict__)
        found = getattr(importlib.import_module(name), target.rpartition(":")[2])
    except Exception as error:
        if source is not None:
            sys.modules.pop(name, None)
        raise InputError(f"The class {target!r} cannot be loaded: {type(error).__name__}: {error}") from error
    if not isinstance(found, type):
        raise InputError(f"{target!r} is not a class.")
    return found
