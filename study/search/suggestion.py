"""A search space in Optuna's terms."""

from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import Trial

from pipelines.spaces.parameter import Parameter, Params
from pipelines.spaces.space import METHOD, Space


def distribution(parameter: Parameter) -> BaseDistribution:
    match parameter.range:
        case (int(low), int(high)):
            return IntDistribution(low, high, log=parameter.log)
        case (low, high):
            return FloatDistribution(low, high, log=parameter.log)
    return CategoricalDistribution(parameter.extremes())


def optuna_params(space: Space, params: Params) -> Params:
    """The values that Optuna knows of, by its names. A method's own have its name in front, as their ranges differ."""
    prefix = f"{params[METHOD]}." if space.methods else ""
    return ({METHOD: params[METHOD]} if space.methods else {}) | {
        f"{prefix}{name}": params[name]
        for name, parameter in space.method_space(params).parameters.items()
        if parameter.applies(params) and parameter.allows(params[name])
    }


def suggest(space: Space, trial: Trial, is_reference: bool = False, prefix: str = "") -> Params:
    """Ask Optuna for every searched parameter, and return the whole configuration."""
    params = {name: parameter.reference for name, parameter in space.parameters.items()}
    for name, parameter in space.parameters.items():
        # The reference keeps its values even where the user's ranges leave them out.
        if not parameter.applies(params) or (is_reference and not parameter.allows(parameter.reference)):
            continue
        match distribution(parameter):
            case IntDistribution(low=low, high=high, log=log):
                params[name] = trial.suggest_int(prefix + name, low, high, log=log)
            case FloatDistribution(low=low, high=high, log=log):
                params[name] = trial.suggest_float(prefix + name, low, high, log=log)
            case _ if parameter.choices:
                params[name] = trial.suggest_categorical(prefix + name, parameter.choices)
    if space.methods:
        params |= suggest(space.method_space(params), trial, is_reference, f"{params[METHOD]}.")
    return params
