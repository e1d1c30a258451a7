"""The methods and their parameters."""

from typing import Any

from pipelines.datasets.options import check_task
from pipelines.errors import InputError
from pipelines.spaces.documents import built_in_methods
from pipelines.spaces.loading import load_space
from pipelines.spaces.papers import MAIN_METHODS, comparison_of, is_main
from pipelines.spaces.space import BASELINE, BASELINE_FIELD, METHOD


def _described(method: str, task: str, preset: str | None) -> dict[str, Any]:
    space = load_space(method, task, preset=preset)
    meanings = {METHOD: "The method that a trial uses"} if space.methods else {}
    for each in space.single_methods:
        prefix = f"{each.name}." if space.methods else ""
        fields = {BASELINE: BASELINE_FIELD} | each.method_type.settings_type.model_fields
        meanings |= {prefix + name: field.description or "" for name, field in fields.items()}
    parameters = {
        name: parameter.model_dump(mode="json")
        | {"searched": parameter.describe(), "description": meanings.get(name, "")}
        for name, parameter in space.all_parameters().items()
    }
    described: dict[str, Any] = {
        "name": space.name,
        "paper": space.paper,
        "summary": space.summary,
        "parameters": parameters,
    }
    described |= {
        "main": is_main(method.lower()),
        "papers": [word for word in MAIN_METHODS if method.lower() in comparison_of(word)],
    }
    return described | ({"protocol": space.preset.protocol} if space.preset else {})


def methods(name: str | None = None, *, task: str = "detection", preset: str | None = None) -> list[dict[str, Any]]:
    """Every built-in method, those of a paper, or the one named, which may be a YAML file."""
    check_task(task)
    if preset is not None and name is None:
        raise InputError("--preset shows one method. Name it, as in `study methods multiview_tsk --preset paper`.")
    return [
        _described(method, task, preset)
        for method in (built_in_methods() if name is None else comparison_of(name) or [name])
    ]
