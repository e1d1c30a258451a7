"""Laying files and options over each other, until they make a space."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pipelines.errors import InputError, unknown_name
from pipelines.spaces.checks import check_space, typed_parameter, typed_start
from pipelines.spaces.documents import Documents, is_built_in, method_file, read_document
from pipelines.spaces.parameter import Parameter, overridden
from pipelines.spaces.space import BASELINE, METHOD, Preset, Space, load_class, read_presets
from pipelines.spaces.standalone import standalone
from pipelines.text import read_text


@dataclass
class Draft:
    """A space while files and options are being laid over each other."""

    task: str
    built_in: Documents  # takes the place of today's files, and gains those that are read
    about: dict[str, Any] = field(default_factory=dict)
    fields: dict[str, dict[str, Any]] = field(default_factory=dict)
    origins: dict[str, str] = field(default_factory=dict)
    starts: list[tuple[dict[str, Any], str]] = field(default_factory=list)  # each with its origin
    methods: dict[str, "Draft"] = field(default_factory=dict)
    files: list[Path] = field(default_factory=list)
    preset_name: str | None = None
    preset: Preset | None = None

    def change(self, name: str, change: Any, origin: str) -> None:
        if self.methods:
            self._change_methods(name.lower(), change, origin)
            return
        name = {known.lower(): known for known in self.fields}.get(name.lower(), name)
        self.fields[name] = overridden(self.fields.get(name, {}), change, f"{origin}: {name}")
        self.origins[name] = origin
        # Epochs take the place of steps, so steps that are given later must take it back.
        if name.endswith("steps") and (epochs := name.removesuffix("steps") + "epochs") in self.fields:
            self.fields[epochs] = {"reference": None}

    def fix_preset(self, method: str) -> None:
        """Stop searching what the preset does not."""
        if self.preset is None:
            raise InputError(
                f"{method} has no --preset {self.preset_name}. The papers' methods and their ablations have "
                "--preset paper."
            )
        self.starts = []
        for name, fields in self.fields.items():
            if name not in self.preset.searched:
                self.fields[name] = overridden(fields, fields.get("reference"), name)

    def _change_methods(self, name: str, change: Any, origin: str) -> None:
        """`method` keeps some of them, a method's name changes that one, and a parameter's changes all that have it."""
        by_name = {method.lower(): method for method in self.methods}
        if name == METHOD:
            wanted = [str(each).lower() for each in (change if isinstance(change, list) and change else [change])]
            if unknown := [each for each in wanted if each not in by_name]:
                raise InputError(f"{origin}: {unknown_name('method', unknown[0], self.methods)}")
            self.methods = {by_name[each]: self.methods[by_name[each]] for each in wanted}
        elif name in by_name and isinstance(change, dict):
            for key, value in change.items():
                self.methods[by_name[name]].change(*nested_change(str(key), value), origin)
        elif owners := [draft for draft in self.methods.values() if name in map(str.lower, draft.fields)]:
            for draft in owners:
                draft.change(name, change, origin)
        else:
            known = {METHOD, *(each for draft in self.methods.values() for each in draft.fields)}
            raise InputError(f"{origin}: {unknown_name('parameter', name, known)} For one method: METHOD.PARAMETER.")

    def apply_parameters(self, document: Mapping[str, Any], path: Path) -> None:
        for section in ("parameters", "prediction") if self.task == "prediction" else ("parameters",):
            entries = document.get(section) or {}
            if not isinstance(entries, dict):
                raise InputError(f"{path}: `{section}` must hold `name: value` entries, not {entries!r}.")
            for name, change in entries.items():
                self.change(str(name).strip(), change, str(path))
        if "starts" in document:
            starts = document["starts"] or []
            if not (isinstance(starts, list) and all(isinstance(start, dict) for start in starts)) or self.methods:
                raise InputError(f"{path}: `starts` must list configurations of one method, each as {{name: value}}.")
            self.starts = [(start, f"{path}: `starts`") for start in starts]

    def _add_methods(self, listed: Any, path: Path, read_by: tuple[Path, ...]) -> None:
        if not (isinstance(listed, list) and listed) or self.fields:
            raise InputError(f"{path}: `methods` must list built-in methods or YAML files, and extend no method.")
        self.methods = {}
        for method in listed:
            file, draft = method_file(str(method), path.parent), Draft(self.task, self.built_in, files=self.files)
            draft.apply_method(file, read_by)
            if draft.methods or file.stem in self.methods:
                raise InputError(f"{path}: `methods` lists {method} twice, or it is itself a list of methods.")
            self.methods[file.stem] = draft

    def apply_method(self, path: Path, extended_by: tuple[Path, ...] = ()) -> None:
        if path.resolve() in extended_by:
            raise InputError(f"{path} extends itself.")
        if is_built_in(path) and path.stem not in self.built_in:
            self.built_in[path.stem] = read_document(path)
        document = self.built_in[path.stem] if is_built_in(path) else read_document(path)
        self.files.append(path)
        if "extends" in document:
            self.apply_method(method_file(str(document["extends"]), path.parent), (*extended_by, path.resolve()))
        if "methods" in document:
            self._add_methods(document["methods"], path, (*extended_by, path.resolve()))
        self.about |= {key: str(document[key]) for key in ("summary", "paper") if document.get(key)}
        if "class" in document:
            self.about |= _class_and_source(str(document["class"]).strip(), path)
            self.starts, self.preset = [], None  # they were another class's
        self.apply_parameters(document, path)
        if preset := read_presets(document.get("presets") or {}, str(path)).get(self.preset_name or ""):
            self.preset = preset
            self.apply_parameters({"parameters": preset.parameters}, path)
        if is_built_in(path) and self.task == "prediction":
            # The others were chosen for detection.
            self.starts = [({BASELINE: "subject"}, str(path))] if BASELINE in self.fields else []
        if not extended_by or "methods" in document:
            for draft in list(self.methods.values()) or [self]:
                if "target" not in draft.about:
                    raise InputError(f"{path} names no method. Add `class: file.py:ClassName` or `extends: METHOD`.")

    def checked(self, name: str) -> Space:
        if self.methods:
            methods = {method: draft.checked(method) for method, draft in self.methods.items()}
            choice = Parameter(reference=next(iter(methods)), choices=tuple(methods))
            about: dict[str, Any] = self.about | {"target": "", "source": None}
            return Space(name=name, parameters={METHOD: choice}, methods=methods, **about)
        settings_type = Space(name=name, parameters={}, **self.about).method_type.settings_type
        parameters = {
            key: typed_parameter(settings_type, key, fields, f"{self.origins[key]} (for {name})")
            for key, fields in self.fields.items()
        }
        space = Space(name=name, parameters=parameters, preset=self.preset, **self.about)
        check_space(space, f"The space of {name}")
        return space.model_copy(update={"starts": tuple(typed_start(space, *start) for start in self.starts)})


def nested_change(key: str, change: Any) -> tuple[str, Any]:
    """`name.part` and its value, as a name and the change to it."""
    name, _, part = key.partition(".")
    return name, {part: change} if part else change


def _class_and_source(target: str, path: Path) -> dict[str, str | None]:
    module, _, name = target.rpartition(":")
    if not module:
        raise InputError(f"{path}: `class` is {target!r}. Write file.py:ClassName or package.module:ClassName.")
    if module == "__main__":  # which is another module in every worker
        name, source = standalone(load_class(target, None))
        return {"target": f"main.py:{name}", "source": source}
    if not module.endswith(".py"):
        return {"target": target, "source": None}
    file = path.parent / module
    if not file.is_file():
        raise InputError(f"{path}: `class` names {module}, but there is no file {file}.")
    return {"target": f"{file.name}:{name}", "source": read_text(file)}
