"""A named way to run a method, such as that of its paper."""

from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError

from pipelines.datasets.options import Task
from pipelines.errors import InputError


class Preset(BaseModel):
    """An entry of a YAML file's `presets`. Every parameter that is not `searched` is fixed at its reference."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    protocol: str
    task: Task = "detection"
    split: str
    nested: bool = False
    searched: tuple[str, ...] = ()
    parameters: dict[str, Any] = {}


def read_presets(entries: Any, origin: str) -> dict[str, Preset]:
    if not isinstance(entries, dict):
        raise InputError(f"{origin}: `presets` must hold one entry a preset, not {entries!r}.")
    presets = {}
    for name, fields in entries.items():
        try:
            presets[str(name).lower()] = Preset.model_validate(fields)
        except ValidationError as error:
            problem = error.errors()[0]
            raise InputError(
                f"{origin}: {'.'.join(map(str, ('presets', name, *problem['loc'])))}: {problem['msg']}."
            ) from None
    return presets
