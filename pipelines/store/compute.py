"""Running a function over pieces of signal with Dask, on this machine's threads or on a cluster."""

import contextlib
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar

from threadpoolctl import ThreadpoolController, threadpool_limits

from pipelines.errors import InputError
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
def one_thread(pools: ThreadpoolController | None = None) -> Iterator[None]:
    """Dask runs a task on each core, so a task that started threads of its own would only crowd the others.

    Finding the `pools` takes milliseconds, so a frequent caller keeps them.
    """
    torch = sys.modules.get("torch")
    earlier = torch.get_num_threads() if torch else 1
    try:
        with (pools or ThreadpoolController()).limit(limits=1):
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
    # The limits stay, because the other threads of a Dask worker may be in the middle of a task.
    threadpool_limits(1)
    if torch := sys.modules.get("torch"):
        torch.set_num_threads(1)
    return work(excerpts)


def _work_if_seen(job: Job[Result]) -> list[Result]:
    """The job's result, or nothing if this machine does not have the very files that the driver has."""
    try:
        excerpts = job.read()
    except (OSError, ImportError, InputError):  # if the file itself is at fault, the driver will say so
        return []
    return [_work_remotely(job.work, excerpts)]


@dataclass(frozen=True)
class Compute:
    """Runs jobs with Dask, on this machine's threads or on a cluster."""

    workers: int
    cluster_scheduler: Callable[..., Any] | None = None  # a Dask `get`; None uses threads, which open no socket
    device: str = "cpu"  # on which the threads apply networks

    def run(self, jobs: Sequence[Job[Result]], advance: Callable[[int], None] = lambda count: None) -> list[Result]:
        if self.cluster_scheduler is not None:
            return self._run_on_cluster(jobs, advance)
        if self.workers == 1:  # so that a model can score where Dask is not installed
            with one_thread():
                return [_read_and_work(job, advance) for job in jobs]
        from dask import threaded  # `dask.compute` would also import all of `distributed`

        # A partial hides its arguments from Dask, which would otherwise walk through and hash them.
        graph = {("job", place): (partial(_read_and_work, job, advance),) for place, job in enumerate(jobs)}
        with one_thread():
            return list(threaded.get(graph, list(graph), num_workers=self.workers))

    def _on_cluster(self, tasks: Sequence[Callable[[], Any]]) -> list[Any]:
        import dask

        return list(dask.compute(*(dask.delayed(task)() for task in tasks), scheduler=self.cluster_scheduler))

    def _run_on_cluster(self, jobs: Sequence[Job[Result]], advance: Callable[[int], None]) -> list[Result]:
        """Workers read the recordings for themselves, for as long as any of them can. The rest is sent to them."""
        results: dict[int, Result] = {}
        for first in range(0, len(jobs), size := 4 * self.workers):
            wave = jobs[first : first + size]
            outcomes = self._on_cluster([partial(_work_if_seen, job) for job in wave])
            seen = {first + place: outcome[0] for place, outcome in enumerate(outcomes) if outcome}
            if not seen:
                break
            results |= seen
            advance(len(seen))
        unseen = [place for place in range(len(jobs)) if place not in results]
        results.update(zip(unseen, self._send_signal([jobs[place] for place in unseen], advance), strict=True))
        return [results[place] for place in range(len(jobs))]

    def _send_signal(self, jobs: Sequence[Job[Result]], advance: Callable[[int], None]) -> list[Result]:
        """The driver reads one wave while the workers work on another."""
        results: list[Result] = []
        size = min(2 * self.workers, LARGEST_WAVE)
        with ThreadPoolExecutor(READING_THREADS) as readers:
            coming = readers.map(Job.read, jobs[:size])
            for first in range(0, len(jobs), size):
                tasks = [
                    partial(_work_remotely, job.work, excerpts)
                    for job, excerpts in zip(jobs[first : first + size], coming, strict=True)
                ]
                coming = readers.map(Job.read, jobs[first + size : first + 2 * size])
                results += self._on_cluster(tasks)
                advance(len(tasks))
        return results
