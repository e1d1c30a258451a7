"""A class, an estimator or a dictionary that was given in Python, as the files that the command line takes."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from pipelines.errors import InputError
from pipelines.hashing import digest
from pipelines.ownership import write_atomically
from pipelines.spaces.standalone import import_path, standalone
from study.options import Search
from study.workspace import Workspace


def _written(workspace: Workspace, files: Mapping[str, str]) -> Path:
    """The first, in a folder that is named by their content."""
    workspace.create()
    (folder := workspace.path / "methods" / digest(files, length=8)).mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        write_atomically(folder / name, text)
    return folder / next(iter(files))


def method_as_file(method: Any, workspace: Workspace) -> str:
    """What --method would be."""
    if isinstance(method, str | Path):
        return str(method)
    if not (isinstance(method, type) or hasattr(method, "get_params")):
        kind = type(method).__name__
        hint = f" Give the class, {kind}, so that each trial can build its own." * hasattr(method, "forward")
        raise InputError(f"method must be a name, a YAML file, a class or an estimator, and not a {kind}.{hint}")
    title = (method if isinstance(method, type) else type(method)).__name__
    if path := import_path(method):
        return str(_written(workspace, {f"{title}.yaml": "class: {}:{}\n".format(*path)}))
    name, source = standalone(method)
    return str(_written(workspace, {f"{title}.yaml": f"class: {title}.py:{name}\n", f"{title}.py": source}))


def _plain(value: Any, name: str) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(each, name) for key, each in value.items()}
    if isinstance(value, list | tuple | range | np.ndarray):
        return [_plain(each, name) for each in value]
    value = value.item() if isinstance(value, np.generic) else str(value) if isinstance(value, Path) else value
    if value is not None and type(value) not in (bool, int, float, str):
        raise InputError(
            f"space: {name} cannot be {value!r}. Give a number, a word, a list of choices, or a dictionary such as "
            '{"range": [1, 5]}.'
        )
    return value


def space_as_file(search: Search, workspace: Workspace) -> Search:
    """With what --space would be."""
    if search.space is None or isinstance(search.space, str | Path):
        return search
    if not isinstance(search.space, Mapping):
        raise InputError(f"space must be a dictionary or a YAML file, and not {type(search.space).__name__}.")
    for name, value in search.space.items():
        if isinstance(value, tuple):
            raise InputError(
                f'space: {name} is {value}, which may be a range or choices. Write {{"range": {list(value)}}}, or '
                f"{list(value)} for choices."
            )
    parameters = {str(name): _plain(value, name) for name, value in search.space.items()}
    return replace(
        search, space=_written(workspace, {"space.yaml": yaml.safe_dump({"parameters": parameters}, sort_keys=False)})
    )
