"""From `--method`, `--space` and `--set` to a checked space."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import search_spaces
from pipelines.errors import InputError, unknown_name
from pipelines.spaces.checks import check_space, typed_parameter
from pipelines.spaces.parameter import overridden
from pipelines.spaces.space import SPACE_FORMAT, Space
from pipelines.spaces.yaml_files import parse_yaml, read_yaml
from pipelines.text import read_text

BUILT_IN_FOLDER = Path(search_spaces.__file__).parent
FILE_KEYS = ("format", "summary", "paper", "class", "extends", "parameters", "prediction")
Documents = dict[str, dict[str, Any]]  # the content of built-in YAML files, by method


def first_release_documents() -> Documents:
    """The built-in files of release 0.1.0, whose studies did not record them."""
    return dict(json.loads((BUILT_IN_FOLDER / "0.1.0.json").read_bytes()))


def built_in_methods() -> list[str]:
    return sorted(path.stem for path in BUILT_IN_FOLDER.glob("*.yaml"))


def _method_file(method: str, folder: Path) -> Path:
    if method.lower().endswith((".yaml", ".yml")):
        return folder / Path(method).expanduser()
    if method.lower() not in built_in_methods():
        raise unknown_name("method", method, built_in_methods())
    return BUILT_IN_FOLDER / f"{method.lower()}.yaml"


def _document(path: Path) -> dict[str, Any]:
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


@dataclass
class _Draft:
    """A space while files and options are being laid over each other."""

    task: str
    built_in: Documents  # takes the place of today's files, and gains those that are read
    about: dict[str, Any] = field(default_factory=dict)
    fields: dict[str, dict[str, Any]] = field(default_factory=dict)
    origins: dict[str, str] = field(default_factory=dict)
    files: list[Path] = field(default_factory=list)

    def change(self, name: str, change: Any, origin: str) -> None:
        name = {known.lower(): known for known in self.fields}.get(name.lower(), name)
        self.fields[name] = overridden(self.fields.get(name, {}), change, f"{origin}: {name}")
        self.origins[name] = origin

    def apply_parameters(self, document: Mapping[str, Any], path: Path) -> None:
        for section in ("parameters", "prediction") if self.task == "prediction" else ("parameters",):
            entries = document.get(section) or {}
            if not isinstance(entries, dict):
                raise InputError(f"{path}: `{section}` must hold `name: value` entries, not {entries!r}.")
            for name, change in entries.items():
                self.change(str(name).strip(), change, str(path))

    def apply_method(self, path: Path, extended_by: tuple[Path, ...] = ()) -> None:
        if path.resolve() in extended_by:
            raise InputError(f"{path} extends itself.")
        if path.parent == BUILT_IN_FOLDER and path.stem not in self.built_in:
            self.built_in[path.stem] = _document(path)
        document = self.built_in[path.stem] if path.parent == BUILT_IN_FOLDER else _document(path)
        self.files.append(path)
        if "extends" in document:
            self.apply_method(_method_file(str(document["extends"]), path.parent), (*extended_by, path.resolve()))
        self.about |= {key: str(document[key]) for key in ("summary", "paper") if document.get(key)}
        if "class" in document:
            self.about |= _class_and_source(str(document["class"]).strip(), path)
        self.apply_parameters(document, path)


def _class_and_source(target: str, path: Path) -> dict[str, str | None]:
    module, _, name = target.rpartition(":")
    if not module:
        raise InputError(f"{path}: `class` is {target!r}. Write file.py:ClassName or package.module:ClassName.")
    if not module.endswith(".py"):
        return {"target": target, "source": None}
    file = path.parent / module
    if not file.is_file():
        raise InputError(f"{path}: `class` names {module}, but there is no file {file}.")
    return {"target": f"{file.name}:{name}", "source": read_text(file)}


def _parsed_override(text: str) -> tuple[str, Any]:
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals and value):
        raise InputError(f"--set {text!r} is not key=value. Examples: depth=3, depth=1..5, optimizer=[sgd,adam].")
    if ends := re.fullmatch(r"([-+.\deE]+?)\s*\.\.\s*([-+.\deE]+)", value):
        value = f"{{range: [{ends[1]}, {ends[2]}]}}"
    change = parse_yaml(value, f"--set {text}")
    name, _, part = key.partition(".")
    return name, {part: change} if part else change


def built_in_documents(method: str, built_in: Documents | None = None) -> Documents:
    """The built-in files that a method is made from. With them, `load_space` gives the same space in any version."""
    draft = _Draft("detection", dict(built_in or {}))
    draft.apply_method(_method_file(method, Path()))
    return {path.stem: draft.built_in[path.stem] for path in draft.files if path.parent == BUILT_IN_FOLDER}


def load_space(
    method: str,
    task: str = "detection",
    space: Path | None = None,
    settings: Sequence[str] = (),
    built_in: Documents | None = None,
) -> Space:
    """Load and check the space of `method`, a built-in name or a YAML file.

    `space` and then each `key=value` in `settings` change it. `built_in` takes the place of today's built-in files.
    """
    path = _method_file(method, Path())
    draft = _Draft(task, dict(built_in or {}))
    draft.apply_method(path)
    if "target" not in draft.about:
        raise InputError(f"{path} names no method. Add `class: file.py:ClassName` or `extends: METHOD`.")
    if space is not None:
        document = _document(space)
        if "extends" in document or document.get("class", draft.about["target"]) != draft.about["target"]:
            raise InputError(f"--space {space} names a method of its own. Pass it as --method instead.")
        draft.apply_parameters(document, space)
    for text in settings:
        draft.change(*_parsed_override(text), f"--set {text}")
    settings_type = Space(name=path.stem, parameters={}, **draft.about).method_type.settings_type
    parameters = {
        name: typed_parameter(settings_type, name, fields, f"{draft.origins[name]} (for {path.stem})")
        for name, fields in draft.fields.items()
    }
    loaded = Space(name=path.stem, parameters=parameters, **draft.about)
    check_space(loaded, f"The space of {loaded.name}")
    return loaded
