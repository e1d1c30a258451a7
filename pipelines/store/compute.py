"""Running a function over pieces of signal with Dask, on this machine's threads or on a cluster."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar

from pipelines.features.view import Excerpt
from pipelines.store.spans import Span

Result = TypeVar("Result")


@dataclass(frozen=True)
class Job(Generic[Result]):
    spans: Sequence[Span]
    work: Callable[[list[Excerpt]], Result]

    def read(self) -> list[Excerpt]:
        return [span.read() for span in self.spans]


def _read_and_work(job: Job[Result], advance: Callable[[int], None]) -> Result:
    result = job.work(job.read())
    advance(1)
    return result


@dataclass(frozen=True)
class Compute:
    workers: int
    cluster_scheduler: Callable[..., Any] | None = None  # a Dask `get`; None uses threads, which open no socket

    def run(self, jobs: Sequence[Job[Result]], advance: Callable[[int], None] = lambda count: None) -> list[Result]:
        import dask
        from threadpoolctl import threadpool_limits

        # A partial hides its arguments from Dask, which would otherwise walk through and hash them.
        if self.cluster_scheduler is None:
            tasks = [dask.delayed(partial(_read_and_work, job, advance))() for job in jobs]
            with threadpool_limits(1):
                return list(dask.compute(*tasks, scheduler="threads", num_workers=self.workers))
        # The driver reads and sends the signal, a bounded wave at a time, so workers need no access to recordings.
        results: list[Result] = []
        wave = min(2 * self.workers, 64)
        for first in range(0, len(jobs), wave):
            tasks = [dask.delayed(partial(job.work, job.read()))() for job in jobs[first : first + wave]]
            results += dask.compute(*tasks, scheduler=self.cluster_scheduler)
            advance(len(tasks))
        return results
