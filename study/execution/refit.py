"""Fitting chosen configurations on the whole training set, as Ray tasks."""

from collections.abc import Sequence
from dataclasses import dataclass

import ray

from pipelines.errors import StudyError
from pipelines.evaluation.model import FittedModel
from study.execution.failures import failure
from study.execution.objective import Objective
from study.garbage_collection import collect_rarely
from study.machines.runtime import Runtime
from study.search.journal import Configuration


@dataclass(frozen=True)
class Refit:
    """A configuration to fit on the whole training set of one search."""

    search: str
    configuration: Configuration
    with_test_set: bool = False


def _refit(objective: Objective, refit: Refit, cohort_index: int) -> FittedModel | dict[str, str]:
    collect_rarely()
    from study.execution.fitter import Fitter

    cross_validation = objective.cross_validations[refit.search]
    cohort = cross_validation.cohorts[cohort_index]
    groups = set(cohort.examples["group"] if refit.with_test_set else cross_validation.outer_split.development)
    try:
        side = "everyone" if refit.with_test_set else "refit"
        method, context = Fitter(objective).fit(cross_validation, cohort, refit.configuration, groups, side)
        return FittedModel.of(cohort.name, method, context.caps)
    except Exception as error:
        return failure(error)


def refit_all(runtime: Runtime, objective: Objective, refits: Sequence[Refit]) -> list[list[FittedModel] | str]:
    """Run the refits side by side. Each gives a model for each cohort, or the reason why it failed."""
    task = ray.remote(num_cpus=runtime.cpus, num_gpus=runtime.gpus, max_retries=3)(_refit)
    shared = ray.put(objective)
    keys = [(refit.search, refit.configuration.key, refit.with_test_set) for refit in refits]
    pending = {
        key: [
            task.remote(shared, refit, index) for index in range(len(objective.cross_validations[refit.search].cohorts))
        ]
        for key, refit in dict(zip(keys, refits, strict=True)).items()
    }
    results: list[list[FittedModel] | str] = []
    for key in keys:
        fitted_models = ray.get(pending[key])
        failures = [fitted for fitted in fitted_models if isinstance(fitted, dict)]
        if failures and "fatal" in failures[0]:
            raise StudyError(failures[0]["fatal"])
        results.append(failures[0]["error"] if failures else fitted_models)
    return results


def refit_or_stop(runtime: Runtime, objective: Objective, refits: Sequence[Refit]) -> list[list[FittedModel]]:
    """The same, for a final model that cannot do without any of them."""
    fitted = []
    for outcome in refit_all(runtime, objective, refits):
        if isinstance(outcome, str):
            raise StudyError(f"A configuration failed when it was fitted on everyone. {outcome}")
        fitted.append(outcome)
    return fitted
