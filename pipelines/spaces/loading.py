"""From `--method`, `--space` and `--set` to a checked space."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pipelines.errors import InputError
from pipelines.spaces.documents import Documents, is_built_in, method_file, read_document
from pipelines.spaces.draft import Draft, nested_change
from pipelines.spaces.space import Space
from pipelines.spaces.yaml_files import parse_yaml


def _parsed_override(text: str) -> tuple[str, Any]:
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals and value):
        raise InputError(f"--set {text!r} is not key=value. Examples: depth=3, depth=1..5, optimizer=[sgd,adam].")
    if ends := re.fullmatch(r"([-+.\deE]+?)\s*\.\.\s*([-+.\deE]+)", value):
        value = f"{{range: [{ends[1]}, {ends[2]}]}}"
    return nested_change(key, parse_yaml(value, f"--set {text}"))


def built_in_documents(method: str, built_in: Documents | None = None) -> Documents:
    """The built-in files that a method is made from. With them, `load_space` gives the same space in any version."""
    draft = Draft("detection", dict(built_in or {}))
    draft.apply_method(method_file(method, Path()))
    return {path.stem: draft.built_in[path.stem] for path in draft.files if is_built_in(path)}


def load_space(
    method: str,
    task: str = "detection",
    space: Path | None = None,
    settings: Sequence[str] = (),
    built_in: Documents | None = None,
    preset: str | None = None,
) -> Space:
    """Load and check the space of `method`, a built-in name or a YAML file.

    `preset`, `space` and then each `key=value` in `settings` change it.
    `built_in` takes the place of today's built-in files.
    """
    path = method_file(method, Path())
    draft = Draft(task, dict(built_in or {}), preset_name=preset and preset.strip().lower())
    draft.apply_method(path)
    if preset is not None:
        draft.fix_preset(path.stem)
    if space is not None:
        document, target = read_document(space), draft.about.get("target")
        if "extends" in document or "methods" in document or document.get("class", target) != target:
            raise InputError(f"--space {space} names a method of its own. Pass it as --method instead.")
        draft.apply_parameters(document, space)
    for text in settings:
        draft.change(*_parsed_override(text), f"--set {text}")
    return draft.checked(path.stem)
