"""Fits outside the search, as Ray tasks: the refits that its workers have not done, and a rehearsal that is timed."""

import threading
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

import ray

from pipelines.errors import StudyError
from pipelines.garbage_collection import collect_rarely
from pipelines.models.model import Fit
from study.execution.cross_validation import Objective
from study.execution.dispatch import Refit, Refits
from study.execution.failures import failure, may_be_the_machines
from study.execution.supervisor import LOST_WORKER_RETRIES, needs_whole_gpu, retires
from study.machines.runtime import Runtime
from study.search.journal import Configuration

Outcome = Fit | dict[str, Any]


def _refit(objective: Objective, refit: Refit, population_index: int) -> Iterator[Outcome]:
    """Yields one outcome. A worker whose GPU may be at fault then keeps its slot, until it is cancelled."""
    collect_rarely()
    from study.execution.fitter import Fitter, assigned_device

    try:
        outcome: Outcome = Fitter(objective).refit(refit, population_index)
    except Exception as error:
        outcome = failure(error) | {"device": asdict(assigned_device())}
    yield outcome
    if isinstance(outcome, dict) and may_be_the_machines(outcome):
        threading.Event().wait()


def _run(runtime: Runtime, objective: Any, fits: Sequence[tuple[Refit, int]]) -> dict[int, Outcome]:
    """The outcome of each refit of a population, by its place in `fits`."""
    task = ray.remote(num_cpus=runtime.cpus, num_gpus=runtime.gpus, max_retries=LOST_WORKER_RETRIES)(_refit)
    pending = {task.remote(objective, *fit): place for place, fit in enumerate(fits)}
    outcomes, holding = {}, set()
    try:
        while pending:
            for worker in ray.wait(list(pending), timeout=1)[0]:
                place, outcome = pending.pop(worker), ray.get(next(worker))
                if isinstance(outcome, dict) and may_be_the_machines(outcome):
                    holding.add(worker)
                if isinstance(outcome, dict) and retires(runtime, worker, place, outcome):
                    pending[task.remote(objective, *fits[place])] = place
                else:
                    outcomes[place] = outcome
            for worker in holding - runtime.retired.faults.keys():
                ray.cancel(worker, force=True)
                holding.remove(worker)
            runtime.check_sound_slots()
    finally:
        runtime.retired.faults.clear()
        for worker in holding:
            ray.cancel(worker, force=True)
    large = [place for place, each in outcomes.items() if isinstance(each, dict) and needs_whole_gpu(runtime, each)]
    if large:
        with runtime.whole_gpus():
            retried = _run(runtime, objective, [fits[place] for place in large])
        outcomes |= {large[number]: outcome for number, outcome in retried.items()}
    return outcomes


def refit_all(
    runtime: Runtime, objective: Objective, refits: Sequence[Refit], done: Refits | None = None
) -> list[list[Fit] | str]:
    """Run the refits that are not `done`, side by side. Each gives a model for each population, or why it failed."""
    results: dict[Refit, list[Fit] | str] = dict(done or {})
    fits, places = list[tuple[Refit, int]](), {}
    for refit in dict.fromkeys(refit for refit in refits if refit not in results):
        populations = len(objective.cross_validations[refit.search].populations)
        places[refit] = range(len(fits), len(fits) + populations)
        fits += [(refit, index) for index in range(populations)]
    if fits:
        runtime.start()
        outcomes = _run(runtime, ray.put(objective), fits)
    for refit in places:
        own = [outcomes[place] for place in places[refit]]
        failures = [each for each in own if isinstance(each, dict)]
        if failures and "fatal" in failures[0]:
            raise StudyError(failures[0]["fatal"])
        results[refit] = failures[0]["error"] if failures else [each for each in own if not isinstance(each, dict)]
    return [results[refit] for refit in refits]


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
