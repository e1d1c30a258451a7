"""Everything that a user's program may rely on, as lines that a later release must still have."""

import inspect

from pipelines.spaces.documents import built_in_methods
from pipelines.spaces.loading import load_space
from study import api, extend
from study.cli import app

PROMISED_MEMBERS = {"views", "fit", "predict", "state", "restore", "settings_type", "view_parameters", "uses_gpu"}
PROMISED_MEMBERS |= {"take", "labels", "__getitem__", "seed", "device"}


def _arguments(function):
    return [
        parameter.name
        + (f" at {place}" if parameter.kind is not parameter.KEYWORD_ONLY else "")
        + (" required" if parameter.default is parameter.empty else "")
        for place, parameter in enumerate(inspect.signature(function).parameters.values())
    ]


def _flags(command):
    return [name for argument in command.assemble_argument_collection() for name in argument.names if name[0] == "-"]


def public_surface():
    surface = {}
    for module in (api, extend):
        for name in module.__all__:
            item = getattr(module, name)
            described = inspect.isfunction(item) or name in ("Data", "Search", "Cluster")
            surface[f"{module.__name__}.{name}"] = _arguments(item) if described else []
    for name in ("Method", "Windows", "FitContext"):
        item = getattr(extend, name)
        members = {*vars(item), *getattr(item, "__annotations__", ())}
        surface[f"study.extend.{name}"] = sorted(members & PROMISED_MEMBERS)
    for name in app:
        if not name.startswith("-"):
            surface[f"study {name}"] = _flags(app[name]) if app[name].default_command else []
            for inner in (each for each in app[name] if not each.startswith("-")):
                surface[f"study {name} {inner}"] = _flags(app[name][inner])
    surface |= {f"--method {name}": list(load_space(name).parameters) for name in built_in_methods()}
    return {name: ", ".join(parts) for name, parts in surface.items()}
