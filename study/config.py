"""study.toml: a study's options in a file."""

import os
import re
import tomllib
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any, get_type_hints

from pipelines.errors import InputError, unknown_name
from pipelines.spaces.documents import names_a_file
from pipelines.text import read_text
from study.options import DATASET_OPTIONS, Cluster, Data, Search, dataset_option_parts

CONFIG_FORMAT = 1
GROUPS = {"data": Data, "search": Search, "cluster": Cluster}
TYPES: dict[str, Any] = {"method": str, "trials": int, "sensitivity": bool, "workspace": Path} | {
    name: kind for group in GROUPS.values() for name, kind in get_type_hints(group).items()
}
PATHS = ("data", "annotations", "subject_table", "space", "workspace", "storage")
WITH_COMMAS = ("dataset_name", "subjects", "test_subjects", "channels", "seizure_labels")
HEADER = "# `study launch --config study.toml` resumes this study. Paths are relative to this file.\n"


def _keyed(table: Mapping[str, Any]) -> dict[str, Any]:
    """A key may be spelt as its flag is."""
    return {key.strip().lower().lstrip("-").replace("-", "_"): value for key, value in table.items()}


def _text(value: Any) -> str:
    """As on a command line."""
    if isinstance(value, list):
        return ",".join(map(_text, value))
    return str(value).lower() if isinstance(value, bool) else str(value)


def _placed(path: Any, folder: Path) -> Any:
    if isinstance(path, list):
        return [_placed(each, folder) for each in path]
    if not isinstance(path, str) or "://" in path:
        return path
    placed = folder / Path(path).expanduser()
    return str(placed.resolve() if ".." in Path(path).parts else placed)


def _changes(table: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    """A [set] table as the texts of --set."""
    for name, value in table.items():
        if isinstance(value, dict):
            yield from _changes(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}={f'[{_text(value)}]' if isinstance(value, list) else _text(value)}"


def _from_datasets(datasets: Any, file: Path) -> dict[str, Any]:
    if not (isinstance(datasets, list) and datasets and all(isinstance(each, dict) for each in datasets)):
        raise InputError(f"{file}: `datasets` must be tables, each under the line [[datasets]].")
    tables, valid = list(map(_keyed, datasets)), ("data", "name", *DATASET_OPTIONS)
    for table in tables:
        if unknown := [key for key in table if key not in valid]:
            raise InputError(
                f"{file}: {unknown_name('key under [[datasets]]', unknown[0], valid)} Options of the whole study go "
                "above the first [[datasets]]."
            )
        if not isinstance(table.get("data"), str) or (len(tables) > 1 and "name" not in table):
            raise InputError(f"{file}: each of the [[datasets]] needs `data`, a path, and with several also a `name`.")
    if len(tables) == 1:
        return {"dataset_name" if key == "name" else key: value for key, value in tables[0].items()}
    return {
        "data": [table["data"] for table in tables],
        "dataset_name": [table["name"] for table in tables],
        "dataset_option": [
            f"{table['name']}.{key}={_text(table[key])}" for table in tables for key in DATASET_OPTIONS if key in table
        ],
    }


def _with_table_placed(text: Any, folder: Path) -> Any:
    key, _, value = str(text).partition("=")
    return f"{key}={_placed(value, folder)}" if key.endswith(".annotations") else text


def _normalised(key: str, value: Any, folder: Path) -> Any:
    if key == "method":
        listed = [each.strip() for each in _text(value).split(",")]
        return ",".join(_placed(each, folder) if names_a_file(each) else each for each in listed)
    if key in PATHS:
        return _placed(value, folder)
    if key in WITH_COMMAS or key == "timeout":
        return _text(value)
    if key == "set":
        return list(_changes(value)) if isinstance(value, dict) else value if isinstance(value, list) else [value]
    if key == "dataset_option":
        return [_with_table_placed(each, folder) for each in (value if isinstance(value, list) else [value])]
    if key == "tracking_uri" and isinstance(value, str) and value.startswith("sqlite:///"):
        return f"sqlite:///{_placed(value.removeprefix('sqlite:///'), folder)}"
    return value


def _checked(key: str, value: Any, file: Path) -> Any:
    from pydantic import TypeAdapter, ValidationError

    try:
        checked = TypeAdapter(TYPES[key]).validate_python(value)
    except ValidationError as error:
        raise InputError(f"{file}: `{key}` is {value!r}. {error.errors()[0]['msg']}.") from None
    if isinstance(value, bool) and not isinstance(checked, bool):
        raise InputError(f"{file}: `{key}` is {_text(value)}, but it takes a value.")
    return checked


def _syntax_hint(text: str, error: tomllib.TOMLDecodeError) -> str:
    """Text from a web page or a word processor brings characters that an editor does not show."""
    if place := re.search(r"at line (\d+), column (\d+)", str(error)):
        line, column = map(int, place.groups())
        # Only in the word at fault: in quotes or in a comment, such a character is allowed.
        for character in re.split(r"[ \t'\"#]", text.split("\n")[line - 1][column - 1 :])[0]:
            if not character.isprintable():
                name = f"U+{ord(character):04X} {unicodedata.name(character, '').lower()}".strip()
                return f"Line {line} holds an invisible character ({name}). Delete it, or type a plain space there."
    return "Text needs quotes, and a path with backslashes needs single ones."


def load_options(path: Path | str) -> dict[str, Any]:
    """The file's options by their names in Python, checked, and with absolute paths."""
    file = Path(path).expanduser().absolute()
    if not file.is_file():
        raise InputError(f"--config {file} is not a file. Every study writes one: WORKSPACE/studies/NAME/study.toml.")
    text = read_text(file)
    try:
        options = _keyed(tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{file} is not valid TOML: {error}. {_syntax_hint(text, error)}") from None
    if (version := options.pop("format", CONFIG_FORMAT)) != CONFIG_FORMAT:
        raise InputError(f"{file} has format {version!r}, and this version reads format {CONFIG_FORMAT}. Upgrade it.")
    if "datasets" in options:
        listed = _from_datasets(options.pop("datasets"), file)
        if twice := sorted(listed.keys() & options.keys()):
            raise InputError(f"{file}: `{twice[0]}` is given both at the top and by [[datasets]]. Keep one.")
        options |= listed
    for key, value in options.items():
        if key not in TYPES or (isinstance(value, dict) and key != "set"):
            raise InputError(
                f"{file}: [{key}] is not a section. Write each option at the top, as its flag is named."
                if isinstance(value, dict)
                else f"{file}: {unknown_name('option', key, [*TYPES, 'datasets'])}"
            )
    return {key: _checked(key, _normalised(key, value, file.parent), file) for key, value in options.items()}


def read_config(path: Path | str) -> dict[str, Any]:
    """A config file as the arguments of `launch`: `launch(**read_config("study.toml"))`."""
    options = load_options(path)
    groups = {
        name: group(**{each.name: options.pop(each.name) for each in fields(group) if each.name in options})
        for name, group in GROUPS.items()
    }
    return options | groups


def config_content(file: Path, workspace: Path, options: Mapping[str, Any]) -> bytes:
    """`options` have absolute paths. Those within the workspace are written relative, so that it can be moved."""
    import tomli_w

    def portable(path: Any) -> Any:
        if isinstance(path, list):
            return list(map(portable, path))
        return os.path.relpath(path, file.parent) if Path(path).is_relative_to(workspace) else str(path)

    written = {key: portable(value) if key in (*PATHS, "method") else value for key, value in options.items()}
    if own := written.get("dataset_option"):
        written["dataset_option"] = [
            f"{name}.{option}={portable(value) if option == 'annotations' else value}"
            for name, option, value in map(dataset_option_parts, own)
        ]
    text = HEADER + tomli_w.dumps({"format": CONFIG_FORMAT, **written, "workspace": portable(workspace)})
    return text.encode(errors="replace")
