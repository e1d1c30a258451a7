"""A search space in Optuna's terms."""

from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import Trial

from pipelines.spaces.parameter import Parameter, Params
from pipelines.spaces.space import Space


def distribution(parameter: Parameter) -> BaseDistribution:
    match parameter.range:
        case (int(low), int(high)):
            return IntDistribution(low, high, log=parameter.log)
        case (low, high):
            return FloatDistribution(low, high, log=parameter.log)
    return CategoricalDistribution(parameter.extremes())


def suggest(space: Space, trial: Trial, is_reference: bool = False) -> Params:
    params = space.reference()
    for name, parameter in space.parameters.items():
        # The reference keeps its values even where the user's ranges leave them out.
        if not parameter.applies(params) or (is_reference and not parameter.allows(parameter.reference)):
            continue
        match distribution(parameter):
            case IntDistribution(low=low, high=high, log=log):
                params[name] = trial.suggest_int(name, low, high, log=log)
            case FloatDistribution(low=low, high=high, log=log):
                params[name] = trial.suggest_float(name, low, high, log=log)
            case _ if parameter.choices:
                params[name] = trial.suggest_categorical(name, parameter.choices)
    return params
