"""A method with its search space, complete in itself: it can be stored with a study and sent to a worker."""

import importlib
import itertools
import sys
import types
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from typing import Any, Literal, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError
from pydantic.fields import FieldInfo

from pipelines.datasets.options import Task
from pipelines.errors import InputError
from pipelines.features.view import View
from pipelines.hashing import digest
from pipelines.learning.method import Method, Montage, Settings
from pipelines.spaces.parameter import Parameter, Params, Value

SPACE_FORMAT = 1
METHOD = "method"  # the parameter by which a space of several methods chooses one
BASELINE = "baseline"  # the parameter that every method has, though it is none of their settings
BaselineName = Literal["none", "subject"]
BASELINE_FIELD = FieldInfo(annotation=BaselineName, description="Whether features are read against the subject's own")


def is_the_baseline(settings_type: type[Settings], name: str, value: Any) -> bool:
    """False where a user's class has an argument of that name."""
    takes_any = settings_type.model_config.get("extra") == "allow"
    is_free = name == BASELINE and name not in settings_type.model_fields
    return is_free and (not takes_any or value in get_args(BaselineName))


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


def module_name(target: str, source: str | None) -> str:
    """The module that holds a space's class. A user's file gets a name from its content."""
    return target.rpartition(":")[0] if source is None else f"study_user_method_{digest(source)}"


def load_class(target: str, source: str | None) -> Any:
    """`module:Class`, or `file.py:Class` from the file's text, which is how it reaches workers and saved models.

    A scikit-learn estimator may stand in for a class.
    """
    name = module_name(target, source)
    try:
        if source is not None and name not in sys.modules:
            module = sys.modules[name] = types.ModuleType(name)
            exec(compile(source, target.rpartition(":")[0], "exec"), module.__dict__)
        found = getattr(importlib.import_module(name), target.rpartition(":")[2])
    except Exception as error:
        if source is not None:
            sys.modules.pop(name, None)
        raise InputError(f"The class {target!r} cannot be loaded: {type(error).__name__}: {error}") from error
    if not (isinstance(found, type) or hasattr(found, "get_params")):
        raise InputError(f"{target!r} is not a class.")
    return found


@cache
def _method_type(target: str, source: str | None) -> type[Method[Any]]:
    found = load_class(target, source)
    if isinstance(found, type) and issubclass(found, Method):
        return found
    from pipelines.learning.adapters.adapt import adapt

    return adapt(found)


class Space(BaseModel):
    """A method's class and its parameters, or a choice among several such spaces.

    In the second case, a configuration holds METHOD and the parameters of that method alone.
    """

    model_config = ConfigDict(extra="forbid", frozen=True)

    name: str
    summary: str = ""
    paper: str = ""
    target: str
    source: str | None = None  # the text of the user's own file, if the class is in one
    parameters: dict[str, Parameter]
    methods: dict[str, "Space"] = Field({}, exclude_if=lambda methods: not methods)
    causal: bool = Field(False, exclude_if=lambda flag: not flag)
    # Configurations that a search tries first. They come from the YAML file at each launch, and are not stored.
    starts: tuple[Params, ...] = Field((), exclude=True)
    preset: Preset | None = Field(None, exclude=True)  # its parameters are among the others already

    @property
    def single_methods(self) -> list["Space"]:
        """The space of each method that a trial may use."""
        return list(self.methods.values()) or [self]

    def method_space(self, params: Mapping[str, Value]) -> "Space":
        """The space of the one method that this configuration uses."""
        return self.methods[str(params[METHOD])] if self.methods else self

    def method_params(self, params: Mapping[str, Value]) -> Params:
        """The configuration as that method's own space would give it."""
        return {name: value for name, value in params.items() if not (self.methods and name == METHOD)}

    def all_parameters(self) -> dict[str, Parameter]:
        """Its own parameters, and those of its methods as `method.parameter`."""
        return self.parameters | {
            f"{method}.{name}": parameter
            for method, space in self.methods.items()
            for name, parameter in space.parameters.items()
        }

    def _of_each_method(self, configurations: Callable[["Space"], list[Params]]) -> list[Params]:
        return [{METHOD: name, **params} for name, space in self.methods.items() for params in configurations(space)]

    @property
    def method_type(self) -> type[Method[Any]]:
        return _method_type(self.target, self.source)

    @property
    def is_built_in(self) -> bool:
        return not self.methods and self.source is None and self.target.startswith("pipelines.methods.")

    def reference(self) -> Params:
        own = {name: parameter.reference for name, parameter in self.parameters.items()}
        return own | self.method_space(own).reference() if self.methods else own

    def nearest(self, wanted: Mapping[str, Value]) -> Params:
        """The configuration of one method's space that is nearest to the reference with these values."""
        params = self.reference()
        for name, parameter in self.parameters.items():
            if parameter.searched and parameter.applies(params):
                params[name] = parameter.nearest(wanted.get(name, parameter.reference))
        return params

    def reads_baseline(self, params: Mapping[str, Value]) -> bool:
        settings_type = self.method_space(params).method_type.settings_type
        return params.get(BASELINE) == "subject" and is_the_baseline(settings_type, BASELINE, "subject")

    def settings(self, params: Mapping[str, Value]) -> Settings:
        settings_type = self.method_space(params).method_type.settings_type
        own = self.method_params(params).items()
        return settings_type.model_validate(
            {name: value for name, value in own if not is_the_baseline(settings_type, name, value)}
        )

    def build(self, params: Mapping[str, Value], montage: Montage) -> Method[Any]:
        method = self.method_space(params).method_type(self.settings(params), montage)
        method.reads_baseline, method.causal = self.reads_baseline(params), self.causal
        return method

    def as_causal(self) -> "Space":
        methods = {name: each.as_causal() for name, each in self.methods.items()}
        return self.model_copy(update={"causal": True, "methods": methods})

    def without_baseline(self) -> "Space":
        """For data that have no honest one."""
        if self.methods:
            return self.model_copy(update={"methods": {k: v.without_baseline() for k, v in self.methods.items()}})
        if not any(map(self.reads_baseline, self.corners())):
            return self
        parameters = self.parameters | {BASELINE: Parameter(reference="none")}
        starts = tuple(start | {BASELINE: "none"} for start in self.starts)
        return self.model_copy(update={"parameters": parameters, "starts": starts})

    def corners(self) -> list[Params]:
        """The reference, and the reference with one parameter at each of its extremes."""
        if self.methods:
            return self._of_each_method(Space.corners)
        reference = self.reference()
        return [reference] + [
            reference | {name: value}
            for name, parameter in self.parameters.items()
            if parameter.searched
            for value in parameter.extremes()
        ]

    def view_variants(self) -> list[Params]:
        """The reference with each combination of the choices that need other stores."""
        if self.methods:
            return self._of_each_method(Space.view_variants)
        names = [name for name in self.method_type.view_parameters if name in self.parameters]
        names += [BASELINE] * any(map(self.reads_baseline, self.corners()))
        options = [
            dict.fromkeys((self.parameters[name].reference, *self.parameters[name].extremes())) for name in names
        ]
        return [self.reference() | dict(zip(names, values, strict=True)) for values in itertools.product(*options)]

    def views(self, variants: Iterable[Params], montage: Montage) -> list[View]:
        return list(dict.fromkeys(view for params in variants for view in self.build(params, montage).views()))

    def baseline_views(self, variants: Iterable[Params], montage: Montage) -> list[View]:
        """Those that are read against a baseline."""
        return self.views(filter(self.reads_baseline, variants), montage)
