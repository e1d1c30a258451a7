"""The fitting that a worker process does, with features kept in memory from one trial to the next."""

import socket
import time
from collections import OrderedDict
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import ray
import torch
from threadpoolctl import threadpool_limits

from pipelines.hashing import derived_seed, digest
from pipelines.learning.method import FitContext, FitError, Method
from pipelines.models.fitting import StoredPopulation, checked_probabilities
from pipelines.models.model import Fit, Member
from pipelines.protocol.rules import sides
from pipelines.store.windows import KEPT_BYTES, Frames
from study.execution.cross_validation import CrossValidation, FoldResult, Objective, StoredCheckpoints
from study.execution.stage_cache import StageCache
from study.machines.gpus import GpuError, check_gpu, why_no_cuda
from study.machines.ray_internals import session_folder
from study.machines.retired import Device
from study.search.journal import Configuration

FULL_GPU_PATIENCE_SECONDS = 10  # the workers that had it before may still be giving back its memory


def assigned_device() -> Device:
    """Where this worker runs."""
    node = f"{socket.gethostname()} ({ray.util.get_node_ip_address()})"
    return Device(ray.get_runtime_context().get_node_id(), node, ",".join(map(str, ray.get_gpu_ids())))


class Fitter:
    """Fits configurations in one worker process, on the cores and the device that Ray gave it."""

    def __init__(self, objective: Objective) -> None:
        self.objective = objective
        self._frames: OrderedDict[str, Frames] = OrderedDict()
        # A trial that asked for no GPU may still see one, so the device follows from what Ray assigned.
        self.why_on_cpu = why_no_cuda() if ray.get_gpu_ids() else None
        self.device = "cuda" if ray.get_gpu_ids() and not self.why_on_cpu else "cpu"
        resources = ray.get_runtime_context().get_assigned_resources()
        self._shares_gpu, self._checked = resources.get("GPU", 0) < 1, self.device == "cpu"
        threads = max(1, int(resources.get("CPU", 1)))
        for space in objective.space.single_methods:
            space.method_type  # noqa: B018  (its libraries must be loaded before their threads can be limited)
        torch.set_num_threads(threads)
        threadpool_limits(threads)
        # Weight decay drives unused weights towards denormal numbers, which are many times slower.
        torch.set_flush_denormal(True)

    def _node_cache(self, population: StoredPopulation) -> Path | None:
        return session_folder() / "study-stores" if self.objective.on_cluster or population.stores.is_remote else None

    def _check_device(self) -> None:
        deadline = time.monotonic() + FULL_GPU_PATIENCE_SECONDS
        while not self._checked:
            try:
                check_gpu()
                self._checked = True
            except torch.OutOfMemoryError:
                if self._shares_gpu:
                    raise
                if time.monotonic() >= deadline:
                    raise GpuError("Another program has filled the GPU's memory.") from None
                time.sleep(1)

    def release_gpu_memory(self) -> None:
        """Give back torch's cache, or a large trial would keep it from those that share the GPU."""
        if self.device == "cuda" and self._checked:
            torch.cuda.empty_cache()

    def frames(self, population: StoredPopulation) -> Frames:
        if population.spans_key not in self._frames:
            self._frames[population.spans_key] = population.frames(self._node_cache(population))
        self._frames.move_to_end(population.spans_key)
        while len(self._frames) > 1 and sum(frames.nbytes for frames in self._frames.values()) > KEPT_BYTES:
            self._frames.popitem(last=False)
        return self._frames[population.spans_key]

    def fit(
        self,
        cross_validation: CrossValidation,
        population: StoredPopulation,
        configuration: Configuration,
        groups: Collection[str],
        fold: int,
    ) -> tuple[Method[Any], FitContext]:
        """Fit on these groups. `fold` sets the seed, which pairs trials."""
        self._check_device()
        folder = cross_validation.results / f"checkpoints-{configuration.key}-{digest(fold, population.name)}"
        seed = derived_seed(self.objective.seed, configuration.repeat, fold)
        context = FitContext(seed, self.device, StoredCheckpoints(folder))
        method_name = self.objective.space.method_space(configuration.params).name
        prefix = digest(
            self.objective.id, str(cross_validation.results), method_name, population.name, fold, seed, self.device
        )
        context.stages = StageCache(session_folder() / "study-stages", prefix, self.objective.varies_few)
        method = population.fit(self.objective.space, configuration.params, groups, self.frames(population), context)
        folder.remove(r"[^/]+\.pt")
        return method, context

    def rehearse(self, cross_validation: CrossValidation, configuration: Configuration) -> float:
        """The seconds that a fit of the median population would take, judged from a few steps of each of its stages."""
        self._check_device()
        populations = sorted(cross_validation.populations, key=lambda population: len(population.examples))
        population, context = (
            populations[len(populations) // 2],
            FitContext(self.objective.seed, self.device, skipped_seconds=0),
        )
        frames, space = self.frames(population), self.objective.space
        for view in space.views([configuration.params], population.montage):
            frames[view]  # loaded once a worker, not once a fit
        started = time.perf_counter()
        population.fit(space, configuration.params, cross_validation.outer_split.training(0), frames, context)
        return time.perf_counter() - started + (context.skipped_seconds or 0)

    def fold(self, cross_validation: CrossValidation, configuration: Configuration, fold: int) -> FoldResult:
        """Fit and score one fold, once: repeated, resumed and retried trials read what is stored."""
        result = cross_validation.load(configuration, fold)
        if result is None:
            try:
                result = self._train_fold(cross_validation, configuration, fold)
            except FitError as error:
                result = FoldResult(np.empty(0, np.float32), {"error": str(error)})
            cross_validation.save(configuration, fold, result)
        if "error" in result.notes:
            raise FitError(result.notes["error"])
        return result

    def _train_fold(self, cross_validation: CrossValidation, configuration: Configuration, fold: int) -> FoldResult:
        started = time.perf_counter()
        probabilities, fits, caps = [], [], dict[str, str]()
        curves: dict[str, list[tuple[int, float]]] = {}
        clock, scoring_seconds, hours = time.process_time if self.device == "cpu" else time.perf_counter, 0.0, 0.0
        for population in cross_validation.populations:
            training, scored = sides(population.examples, cross_validation.outer_split, fold)
            if len(scored):
                method, context = self.fit(cross_validation, population, configuration, set(training["group"]), fold)
                scoring_seconds -= clock()
                probabilities.append(checked_probabilities(method, self.frames(population), scored))
                scoring_seconds, hours = scoring_seconds + clock(), hours + scored["duration"].sum() / 3600
                caps |= context.caps
                fits.append(Fit.of(population.name, method))
                curves |= {f"{population.name} {stage}".strip(): curve for stage, curve in context.curves.items()}
        if self.objective.keeps_fold_models:
            cross_validation.save_fold_model(
                configuration, fold, Member.of(self.objective.space, configuration.params, fits)
            )
        notes = {
            "seconds": time.perf_counter() - started,
            "fits": len(probabilities),
            "node": ray.util.get_node_ip_address(),
            "device": self.device,
            "curves": curves,
            "caps": caps,
            "megabytes": max(fit.megabytes for fit in fits),
            "scoring_seconds": float(scoring_seconds / hours),
        }
        return FoldResult(np.concatenate(probabilities), notes)
