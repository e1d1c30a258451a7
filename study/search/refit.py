"""Fitting chosen configurations on the whole training side, as Ray tasks."""

from collections.abc import Sequence
from dataclasses import dataclass

import ray

from pipelines.errors import StudyError
from pipelines.evaluation.model import Member
from study.collection import collect_rarely
from study.search.assignment import Assignment
from study.search.failures import failure
from study.search.journal import Candidate
from study.search.runtime import Runtime


@dataclass(frozen=True)
class Refit:
    search: str
    candidate: Candidate
    with_test_side: bool = False


def _refit(assignment: Assignment, refit: Refit, cohort_index: int) -> Member | dict[str, str]:
    collect_rarely()
    from study.search.fitter import Fitter

    course = assignment.courses[refit.search]
    cohort = course.cohorts[cohort_index]
    groups = course.round.development + (course.round.test if refit.with_test_side else ())
    try:
        side = "everyone" if refit.with_test_side else "refit"
        method, _ = Fitter(assignment).fit(course, cohort, refit.candidate, groups, side)
        return Member.of(cohort.name, method)
    except Exception as error:
        return failure(error)


def refit_all(runtime: Runtime, assignment: Assignment, refits: Sequence[Refit]) -> list[list[Member] | str]:
    """For each refit, a model for each cohort, or the reason why it failed."""
    task = ray.remote(num_cpus=runtime.cpus, num_gpus=runtime.gpus, max_retries=3)(_refit)
    shared = ray.put(assignment)
    keys = [(refit.search, refit.candidate.key, refit.with_test_side) for refit in refits]
    pending = {
        key: [task.remote(shared, refit, index) for index in range(len(assignment.courses[refit.search].cohorts))]
        for key, refit in dict(zip(keys, refits, strict=True)).items()
    }
    results: list[list[Member] | str] = []
    for key in keys:
        members = ray.get(pending[key])
        failures = [member for member in members if isinstance(member, dict)]
        if failures and "fatal" in failures[0]:
            raise StudyError(failures[0]["fatal"])
        results.append(failures[0]["error"] if failures else members)
    return results
