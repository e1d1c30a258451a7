"""The methods and their parameters."""

from typing import Any

from pipelines.datasets.options import check_task
from pipelines.spaces.loading import built_in_methods, load_space


def _described(method: str, task: str) -> dict[str, Any]:
    space = load_space(method, task)
    fields = space.method_type.settings_type.model_fields
    parameters = {
        name: parameter.model_dump(mode="json")
        | {"searched": parameter.describe(), "description": fields[name].description or "" if name in fields else ""}
        for name, parameter in space.parameters.items()
    }
    return {"name": space.name, "paper": space.paper, "summary": space.summary, "parameters": parameters}


def methods(name: str | None = None, *, task: str = "detection") -> list[dict[str, Any]]:
    """Every built-in method, or the one named, which may be a YAML file."""
    check_task(task)
    return [_described(method, task) for method in (built_in_methods() if name is None else [name])]
