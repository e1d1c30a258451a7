"""Finding and reading the YAML file of a method."""

import json
from pathlib import Path
from typing import Any

import search_spaces
from pipelines.errors import InputError, unknown_name
from pipelines.spaces.space import SPACE_FORMAT
from pipelines.spaces.yaml_files import read_yaml

BUILT_IN_FOLDER = Path(search_spaces.__file__).parent
FILE_KEYS = (
    "format",
    "summary",
    "paper",
    "class",
    "extends",
    "parameters",
    "prediction",
    "starts",
    "methods",
    "presets",
)
Documents = dict[str, dict[str, Any]]  # the content of built-in YAML files, by method


def first_release_documents() -> Documents:
    """The built-in files of release 0.1.0, whose studies did not record them."""
    return dict(json.loads((BUILT_IN_FOLDER / "0.1.0.json").read_bytes()))


def built_in_methods() -> list[str]:
    return sorted(path.stem for path in BUILT_IN_FOLDER.glob("*.yaml"))


def names_a_file(method: str) -> bool:
    """Whether a --method is a user's own YAML file, and not a built-in name."""
    return method.lower().endswith((".yaml", ".yml"))


def method_file(method: str, folder: Path) -> Path:
    if names_a_file(method):
        return folder / Path(method).expanduser()
    if method.lower() not in built_in_methods():
        raise unknown_name("method", method, built_in_methods())
    return BUILT_IN_FOLDER / f"{method.lower()}.yaml"


def read_document(path: Path) -> dict[str, Any]:
    content = read_yaml(path)
    if not isinstance(content, dict):
        raise InputError(f"{path} is not a search space. It needs `parameters:` with one entry a parameter.")
    document = {str(key).strip().lower(): value for key, value in content.items()}
    for key in document:
        if key not in FILE_KEYS:
            raise InputError(f"{path}: {unknown_name('key', key, FILE_KEYS)} Parameters go under `parameters:`.")
    if str(document.get("format", SPACE_FORMAT)).removesuffix(".0") != str(SPACE_FORMAT):
        raise InputError(f"{path} has format {document['format']!r}, and this version reads format {SPACE_FORMAT}.")
    return document


def is_built_in(path: Path) -> bool:
    return path.parent == BUILT_IN_FOLDER
