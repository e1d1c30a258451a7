"""Timing a few steps of a fit, as a Ray task."""

import ray

from study.execution.cross_validation import Objective
from study.machines.runtime import Runtime
from study.search.journal import Configuration


def _rehearse(objective: Objective) -> float | None:
    from study.execution.fitter import Fitter

    try:
        cross_validation = next(iter(objective.cross_validations.values()))
        return Fitter(objective).rehearse(cross_validation, Configuration(objective.space.reference()))
    except Exception:  # the first trial will meet the same fault, and report it properly
        return None


def seconds_a_fit(runtime: Runtime, objective: Objective) -> float | None:
    """Of the reference, on the cores and the device that a trial gets."""
    runtime.start()
    task = ray.remote(num_cpus=runtime.cpus, num_gpus=runtime.gpus)(_rehearse)
    return ray.get(task.remote(objective))
