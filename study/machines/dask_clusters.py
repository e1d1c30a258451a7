"""Dask on Ray, and Dask on a scheduler of the user's own."""

import contextlib
import logging
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from functools import partial
from typing import Any

from pipelines.errors import InputError, StudyError
from pipelines.store.compute import Compute
from study.machines.inspection import Inspection

CONNECT_SECONDS = 10
WORKER_PATIENCE_SECONDS = 60


def _get_on_ray(graph: Any, keys: Any, **options: Any) -> Any:
    import ray
    from ray.util.dask import ray_dask_get

    try:
        return ray_dask_get(graph, keys, ray_remote_args={"scheduling_strategy": "SPREAD"}, **options)
    except ray.exceptions.RayTaskError as error:
        raise error.cause from error  # Ray's wrapper has the worker's traceback for its message


def compute_on_ray(cores: int) -> Compute:
    return Compute(max(cores, 1), _get_on_ray)


def _get_on_scheduler(client: Any, inspection: Inspection, passed: set[str], graph: Any, keys: Any, **_: Any) -> Any:
    import distributed
    from dask.core import flatten

    try:
        _inspect_workers(client, inspection, passed)
        futures = client.get(graph, keys, sync=False)
        had_workers_at = time.monotonic()
        while not all(future.done() for future in flatten(futures)):
            with contextlib.suppress(TimeoutError), client.as_current():
                distributed.wait(list(flatten(futures)), timeout=2)
            if client.nthreads():
                had_workers_at = time.monotonic()
            elif time.monotonic() - had_workers_at > WORKER_PATIENCE_SECONDS:
                raise StudyError("The Dask scheduler has lost all its workers. Add some, then run the same command.")
    except (OSError, CancelledError, distributed.client.ClosedClientError) as error:
        raise StudyError(f"The Dask scheduler was lost ({error}). Start it, then run the same command.") from None
    try:
        return client.gather(futures)
    except (distributed.KilledWorker, CancelledError) as error:
        raise StudyError(
            f"Dask could not finish a task ({type(error).__name__}). Run the same command again."
        ) from None


def _inspect_workers(client: Any, inspection: Inspection, passed: set[str]) -> None:
    if new := sorted(set(client.nthreads()) - passed):
        for worker, problem in client.run(inspection, workers=new, on_error="ignore").items():
            if problem:
                raise InputError(f"The Dask worker {worker} {problem}")
            passed.add(worker)


@contextlib.contextmanager
def compute_on_scheduler(address: str, inspection: Inspection, wait_seconds: float) -> Iterator[Compute]:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--dask-scheduler needs Dask's scheduler: pip install '.[cluster]' in this project's folder."
        ) from None
    import dask

    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    # The signal travels inside the graph, because data scattered to a worker is lost with that worker.
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}):
        try:
            client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError):
            raise InputError(
                f"No Dask scheduler answers at --dask-scheduler {address}. Start it, or give its tcp://HOST:PORT."
            ) from None
        try:
            try:
                client.wait_for_workers(1, timeout=max(wait_seconds, 1))
            except TimeoutError:
                raise InputError(
                    f"--dask-scheduler {address} has no workers. Start some, or give --wait-for-nodes SECONDS."
                ) from None
            passed: set[str] = set()
            _inspect_workers(client, inspection, passed)
            yield Compute(sum(client.nthreads().values()), partial(_get_on_scheduler, client, inspection, passed))
        finally:
            with contextlib.suppress(OSError):
                client.close(timeout=CONNECT_SECONDS)
