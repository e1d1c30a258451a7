"""Running a function over pieces of signal with Dask, on this machine's threads or on a cluster."""

import contextlib
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar

from pipelines.features.view import Excerpt
from pipelines.store.spans import Span

Result = TypeVar("Result")
LARGEST_WAVE = 32  # two waves of signal are in the driver's memory at a time
READING_THREADS = 4


@dataclass(frozen=True)
class Job(Generic[Result]):
    """A function, and the spans whose signal it is given."""

    spans: Sequence[Span]
    work: Callable[[list[Excerpt]], Result]

    def read(self) -> list[Excerpt]:
        return [span.read() for span in self.spans]


@contextlib.contextmanager
def _one_thread() -> Iterator[None]:
    """Dask runs a task on each core, so a task that started threads of its own would only crowd the others."""
    from threadpoolctl import threadpool_limits

    torch = sys.modules.get("torch")
    earlier = torch.get_num_threads() if torch else 1
    try:
        with threadpool_limits(1):
            if torch:
                torch.set_num_threads(1)  # each new thread takes its count from here, and not from OpenMP
            yield
    finally:
        if torch:
            torch.set_num_threads(earlier)


def _read_and_work(job: Job[Result], advance: Callable[[int], None]) -> Result:
    result = job.work(job.read())
    advance(1)
    return result


def _work_remotely(work: Callable[[list[Excerpt]], Result], excerpts: list[Excerpt]) -> Result:
    from threadpoolctl import threadpool_limits

    # The limits stay, because the other threads of a Dask worker may be in the middle of a task.
    threadpool_limits(1)
    if torch := sys.modules.get("torch"):
        torch.set_num_threads(1)
    return work(excerpts)


@dataclass(frozen=True)
class Compute:
    """Runs jobs with Dask, on this machine's threads or on a cluster."""

    workers: int
    cluster_scheduler: Callable[..., Any] | None = None  # a Dask `get`; None uses threads, which open no socket

    def run(self, jobs: Sequence[Job[Result]], advance: Callable[[int], None] = lambda count: None) -> list[Result]:
        import dask

        if self.cluster_scheduler is not None:
            return self._run_on_cluster(jobs, advance)
        # A partial hides its arguments from Dask, which would otherwise walk through and hash them.
        tasks = [dask.delayed(partial(_read_and_work, job, advance))() for job in jobs]
        with _one_thread():
            return list(dask.compute(*tasks, scheduler="threads", num_workers=self.workers))

    def _run_on_cluster(self, jobs: Sequence[Job[Result]], advance: Callable[[int], None]) -> list[Result]:
        """The driver sends the signal, so workers need no recordings. It reads one wave while they work on another."""
        import dask

        results: list[Result] = []
        size = min(2 * self.workers, LARGEST_WAVE)
        with ThreadPoolExecutor(READING_THREADS) as readers:
            coming = readers.map(Job.read, jobs[:size])
            for first in range(0, len(jobs), size):
                tasks = [
                    dask.delayed(partial(_work_remotely, job.work, excerpts))()
                    for job, excerpts in zip(jobs[first : first + size], coming, strict=True)
                ]
                coming = readers.map(Job.read, jobs[first + size : first + 2 * size])
                results += dask.compute(*tasks, scheduler=self.cluster_scheduler)
                advance(len(tasks))
        return results
