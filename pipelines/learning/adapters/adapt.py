"""Choosing the adapter for a user's class, and deriving its settings from its constructor."""

import inspect
import sys
from typing import Any

from pydantic import ConfigDict, Field, create_model

from pipelines.errors import InputError
from pipelines.learning.adapters.base import HIDDEN_BY_ARGUMENTS, SHAPE_ARGUMENT, SIGNAL_ARGUMENTS, UserMethod
from pipelines.learning.adapters.estimator import EstimatorMethod
from pipelines.learning.method import Method

PLAIN_TYPES = {kind.__name__: kind for kind in (bool, int, float, str)}


def _field(argument: inspect.Parameter, owner: str) -> tuple[Any, Any]:
    annotation = argument.annotation
    # A default of 1.0 marks a real number, so that a range written [1, 100] is not searched in whole steps.
    kind: Any = PLAIN_TYPES.get(getattr(annotation, "__name__", str(annotation)))
    kind = kind or (float if type(argument.default) is float and annotation is not Any else Any)
    default = argument.default
    if default is argument.empty:
        default = None if argument.name in SIGNAL_ARGUMENTS else ...
    return kind, Field(default, description=f"Argument of {owner}")


def _base_for(cls: type[Any]) -> type[UserMethod[Any]]:
    # A class cannot be a torch module unless torch is imported, and an estimator should not have to wait for it.
    if "torch" in sys.modules and issubclass(cls, sys.modules["torch"].nn.Module):
        from pipelines.learning.adapters.torch_module import ModuleMethod

        return ModuleMethod
    scores = hasattr(cls, "predict_proba") or hasattr(cls, "decision_function")
    if scores and hasattr(cls, "fit") and hasattr(cls, "get_params"):
        return EstimatorMethod
    raise InputError(
        f"{cls.__name__} cannot be a method. Give a torch.nn.Module, a subclass of study.extend.Method, "
        "or a scikit-learn classifier with fit, get_params and either predict_proba or decision_function."
    )


def _arguments(model: Any) -> list[inspect.Parameter]:
    if not isinstance(model, type):
        return [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=value, annotation=Any)
            for name, value in model.get_params().items()
            if name.isidentifier() and name != "steps" and not hasattr(value, "get_params")
        ]
    # torch's own constructor declares *args and **kwargs but takes neither.
    constructor = inspect.getattr_static(model, "__init__")
    inherited = constructor.__module__.startswith("torch.") if inspect.isfunction(constructor) else True
    return [] if inherited else list(inspect.signature(model).parameters.values())


def adapt(model: Any) -> type[Method[Any]]:
    """Wrap a torch module's class, an estimator's class or an estimator as a method."""
    cls = model if isinstance(model, type) else type(model)
    base, arguments = _base_for(cls), _arguments(model)
    taken = {SHAPE_ARGUMENT, *base.settings_type.model_fields} - set(HIDDEN_BY_ARGUMENTS)
    fields: dict[str, Any] = {
        argument.name: _field(argument, cls.__name__)
        for argument in arguments
        if argument.kind in (argument.POSITIONAL_OR_KEYWORD, argument.KEYWORD_ONLY) and argument.name not in taken
    }
    takes_any = any(argument.kind is argument.VAR_KEYWORD for argument in arguments)
    settings_type = create_model(
        f"{cls.__name__}Settings",
        __base__=base.settings_type,
        __config__=ConfigDict(extra="allow" if takes_any else "forbid", protected_namespaces=()),
        **fields,
    )
    members = {"user_class": cls, "settings_type": settings_type, "template": None if cls is model else model}
    return type(f"{cls.__name__}Method", (base,), members)
