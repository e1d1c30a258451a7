"""A class or an estimator of a script or a notebook, as the text of a file that needs only installed packages.

A pickle would also reach the workers. But it differs from run to run, so no study could resume, and nobody can read it.
"""

import ast
import contextlib
import dataclasses
import functools
import inspect
import linecache
import site
import symtable
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePath
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from pipelines.errors import InputError

ESTIMATOR = "estimator"  # what the file calls an estimator
MOST_ARRAY_VALUES = 10_000
Definition = ast.ClassDef | ast.FunctionDef


def _is_installed(name: str) -> bool:
    if name.partition(".")[0] in ("pipelines", "study", *sys.stdlib_module_names):
        return True
    folders = (sysconfig.get_path("purelib"), site.getusersitepackages(), *site.getsitepackages())
    file = getattr(sys.modules.get(name.partition(".")[0]), "__file__", None)
    if name == "__main__" or file is None:
        return False
    # A cluster's modules put packages in folders of their own.
    is_beside_its_record = Path(file).name == "__init__.py" and any(Path(file).parents[1].glob("*.dist-info"))
    return is_beside_its_record or any(map(Path(file).is_relative_to, folders))


def import_path(value: Any) -> tuple[str, str] | None:
    """The installed module that offers it, and its name there. The shortest path is the likeliest to stay."""
    module, name = getattr(value, "__module__", None), getattr(value, "__name__", None)
    if not (isinstance(module, str) and isinstance(name, str) and _is_installed(module)):
        return None
    parts = module.removeprefix("_").split(".")
    places = ["study.extend", *(".".join(parts[: end + 1]) for end in range(len(parts))), module, "torch.nn.functional"]
    places.sort(key=lambda place: "._" in place)
    return next(
        ((each, name) for each in places if getattr(sys.modules.get(each), "__dict__", {}).get(name) is value), None
    )


def _functions_of(value: Any) -> list[FunctionType]:
    members = vars(value).values() if isinstance(value, type) else [value]
    plain = (
        inspect.unwrap(getattr(each, "fget", None) or getattr(each, "__func__", each))
        for each in members
        if callable(each) or isinstance(each, property | classmethod)
    )
    return [
        each
        for each in plain
        if isinstance(each, FunctionType)
        and each.__qualname__.startswith(value.__qualname__)
        and each.__module__ == value.__module__
    ]


def _texts_that_may_define(value: Any) -> Iterator[tuple[str, int | None]]:
    """Each with a line of the definition, where that is known. A notebook's cells come latest first."""
    for function in _functions_of(value):
        yield "".join(linecache.getlines(function.__code__.co_filename)), function.__code__.co_firstlineno
    module = sys.modules.get(value.__module__)
    yield "".join(linecache.getlines(getattr(module, "__file__", None) or "")), None
    yield from ((cell, None) for cell in reversed(getattr(module, "_ih", ())))


def _definition(value: Any) -> Definition:
    for text, line in _texts_that_may_define(value):
        with contextlib.suppress(SyntaxError):
            nodes = [
                each
                for each in ast.walk(ast.parse(text))
                if isinstance(each, Definition) and each.name == value.__name__
            ]
            for node in sorted(nodes, key=lambda each: -each.lineno):
                first = min(each.lineno for each in (node, *node.decorator_list))
                if line is None or first <= line <= (node.end_lineno or 0):
                    return node
    raise InputError(
        f"The code of {value.__qualname__} cannot be found, so it cannot reach the workers. Define it with `class` or "
        "`def`, in a script, a module or a notebook."
    )


def _names_read(table: symtable.SymbolTable) -> Iterator[str]:
    yield from (each.get_name() for each in table.get_symbols() if each.is_global() and each.is_referenced())
    for child in table.get_children():
        yield from _names_read(child)


def _set_afterwards(cls: type, node: ast.ClassDef) -> dict[str, Any]:
    """Its plain attributes that may differ from what its text says, as after `Config.width = 8`."""
    written = {}
    for line in (each for each in node.body if isinstance(each, ast.Assign | ast.AnnAssign)):
        with contextlib.suppress(ValueError):
            target = line.targets[0] if isinstance(line, ast.Assign) else line.target
            written[ast.unparse(target)] = ast.literal_eval(line.value or ast.Name(""))
    return {
        name: each
        for name, each in vars(cls).items()
        if not name.startswith("_")
        and (type(each) in (bool, int, float, str, list, tuple) or (name in written and type(each) is dict))
        and (name not in written or repr(written[name]) != repr(each))
    }


def _namespace(value: Any) -> dict[str, Any]:
    """What names meant where it was defined."""
    functions = _functions_of(value)
    names = {base.__name__: base for base in getattr(value, "__bases__", ())}
    names |= functions[0].__globals__ if functions else getattr(sys.modules.get(value.__module__), "__dict__", {})
    for function in functions:
        for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):  # an empty cell
                names[name] = cell.cell_contents
    return names


class _File:
    """Gathers statements, each after those that it needs. Comments are dropped, so editing one starts no new study."""

    def __init__(self) -> None:
        self.bound: dict[str, Any] = {}
        self.imports: set[str] = set()
        self.statements: list[str] = []
        self.postpones_annotations = False

    def text(self) -> str:
        future = ["from __future__ import annotations"] * self.postpones_annotations
        return "\n\n\n".join(["\n".join([*future, *sorted(self.imports)]), *self.statements]).lstrip() + "\n"

    def bind(self, name: str, value: Any) -> str:
        if name in self.bound:
            if self.bound[name] is not value:
                raise InputError(
                    f"This model uses two different things that are called {name}. Rename one. In a notebook, run the "
                    f"cells that use {name} again."
                )
            return name
        self.bound[name] = value
        if isinstance(value, ModuleType):
            if not _is_installed(value.__name__):
                raise InputError(
                    f"This model uses the module {value.__name__}, which is not installed, so it could not be loaded "
                    f"elsewhere. Write `from {value.__name__} import ...`: what is imported by name goes with it."
                )
            self.imports.add(f"import {value.__name__}" + f" as {name}" * (name != value.__name__))
        elif path := import_path(value):
            self.imports.add("from {} import {}".format(*path) + f" as {name}" * (name != path[1]))
        elif self._is_defined(value) and name == value.__name__:
            self._define(value)
        else:
            self.statements.append(f"{name} = {self._expression(value, name)}")
        return name

    @staticmethod
    def _is_defined(value: Any) -> bool:
        return isinstance(value, type) or (callable(value) and isinstance(inspect.unwrap(value), FunctionType))

    def _define(self, value: Any) -> None:
        node, namespace = _definition(value), _namespace(value)
        text = ast.unparse(node)
        self.postpones_annotations |= type(namespace.get("annotations")).__module__ == "__future__"
        for name in dict.fromkeys(_names_read(symtable.symtable(text, value.__name__, "exec"))):
            if name in namespace and name != value.__name__ and (name == "__file__" or not name.startswith("__")):
                self.bind(name, namespace[name])
        # `import sklearn.svm` binds only `sklearn`, which does not bring its parts.
        dotted = (ast.unparse(each) for each in ast.walk(node) if isinstance(each, ast.Attribute))
        self.imports |= {
            f"import {each}"
            for each in dotted
            if each in sys.modules
            and isinstance(namespace.get(root := each.partition(".")[0]), ModuleType)
            and namespace[root].__name__ == root
        }
        self.statements.append(text)
        if isinstance(node, ast.ClassDef):
            changed = _set_afterwards(value, node).items()
            self.statements += [f"{node.name}.{name} = {self._expression(each, name)}" for name, each in changed]

    def _call(self, function: Any, keywords: Mapping[str, Any], owner: str, *arguments: Any) -> str:
        listed = [self._expression(each, owner) for each in arguments]
        listed += [f"{name}={self._expression(each, name)}" for name, each in keywords.items()]
        return f"{self._expression(function, owner)}({', '.join(listed)})"

    def _expression(self, value: Any, owner: str) -> str:
        kind = type(value)
        if isinstance(value, np.generic):
            return self._expression(value.item(), owner)
        if value is None or kind in (bool, int, str, bytes, range, slice):
            return repr(value)
        if kind is float:
            return repr(value) if np.isfinite(value) else f"float('{value}')"
        if kind in (list, tuple, set, frozenset):
            items = [self._expression(each, owner) for each in value]
            listed = f"[{', '.join(items if kind in (list, tuple) else sorted(items))}]"
            return listed if kind is list else f"{kind.__name__}({listed})"
        if kind is dict:
            pairs = (f"{self._expression(key, owner)}: {self._expression(each, owner)}" for key, each in value.items())
            return f"{{{', '.join(pairs)}}}"
        if isinstance(value, PurePath):
            return self._call(Path, {}, owner, str(value))
        if kind is np.ndarray and value.size <= MOST_ARRAY_VALUES:
            return self._call(np.array, {"dtype": value.dtype.name}, owner, value.tolist())
        if kind.__module__ == "torch" and kind.__name__ in ("device", "dtype"):
            return self.bind("torch", sys.modules["torch"]) + "." + repr(value).removeprefix("torch.")
        if isinstance(value, functools.partial):
            return self._call(kind, value.keywords, owner, value.func, *value.args)
        if import_path(value) or (self._is_defined(value) and value.__name__.isidentifier()):
            return self.bind(value.__name__, value)
        if hasattr(value, "get_params"):
            defaults = {name: each.default for name, each in inspect.signature(kind).parameters.items()}
            given = value.get_params(deep=False).items()
            # Only those that differ, since another version of the library may lack the rest.
            return self._call(
                kind, {name: each for name, each in given if repr(each) != repr(defaults.get(name, ...))}, owner
            )
        if dataclasses.is_dataclass(value):
            return self._call(
                kind, {each.name: getattr(value, each.name) for each in dataclasses.fields(value) if each.init}, owner
            )
        what = (
            "a lambda. Define it with `def`" if kind is FunctionType else f"a {kind.__name__}. Make it inside the class"
        )
        raise InputError(f"This model uses `{owner}`, which cannot be written as code for the workers, being {what}.")


def standalone(model: Any) -> tuple[str, str]:
    """The name of a class or an estimator in a file that defines it, and that file's text."""
    file = _File()
    return file.bind(model.__name__ if isinstance(model, type) else ESTIMATOR, model), file.text()
