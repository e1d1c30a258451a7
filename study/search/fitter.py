"""The fitting that a worker process does, with features kept in memory from one trial to the next."""

import time
from collections import OrderedDict
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import ray
import torch
from threadpoolctl import threadpool_limits

from pipelines.evaluation.fitting import StoredCohort, checked_probabilities
from pipelines.evaluation.protocol import sides
from pipelines.hashing import derived_seed, digest
from pipelines.methods.method import FitContext, FitError, Method
from pipelines.store.windows import KEPT_BYTES, Frames
from study.search.assignment import Assignment, Course, FoldResult, StoredCheckpoints
from study.search.journal import Candidate


class Fitter:
    def __init__(self, assignment: Assignment) -> None:
        self.assignment = assignment
        self._frames: OrderedDict[str, Frames] = OrderedDict()
        # A trial that asked for no GPU may still see one, so the device follows from what Ray assigned.
        self.device = "cuda" if ray.get_gpu_ids() and torch.cuda.is_available() else "cpu"
        threads = max(1, int(ray.get_runtime_context().get_assigned_resources().get("CPU", 1)))
        assignment.space.method_type  # noqa: B018  (its libraries must be loaded before their threads can be limited)
        torch.set_num_threads(threads)
        threadpool_limits(threads)
        # Weight decay drives unused weights towards denormal numbers, which are many times slower.
        torch.set_flush_denormal(True)

    def _node_cache(self, cohort: StoredCohort) -> Path | None:
        session = ray._private.worker._global_node.get_session_dir_path()
        return Path(session) / "study-stores" if self.assignment.on_cluster or cohort.stores.is_remote else None

    def release_gpu_memory(self) -> None:
        """Torch keeps what a failed trial took, and the trials that share the GPU would then fail too."""
        if self.device == "cuda":
            torch.cuda.empty_cache()

    def frames(self, cohort: StoredCohort) -> Frames:
        if cohort.spans_key not in self._frames:
            self._frames[cohort.spans_key] = cohort.frames(self._node_cache(cohort))
        self._frames.move_to_end(cohort.spans_key)
        while len(self._frames) > 1 and sum(frames.nbytes for frames in self._frames.values()) > KEPT_BYTES:
            self._frames.popitem(last=False)
        return self._frames[cohort.spans_key]

    def fit(
        self, course: Course, cohort: StoredCohort, candidate: Candidate, groups: Collection[str], side: int | str
    ) -> tuple[Method[Any], FitContext]:
        """`side` is a fold or a word for a refit. All trials share its seed, which makes their scores paired."""
        folder = course.results / f"checkpoints-{candidate.key}-{digest(side, cohort.name)}"
        seed = derived_seed(self.assignment.seed, candidate.repeat, side)
        context = FitContext(seed, self.device, StoredCheckpoints(folder))
        method = cohort.fit(self.assignment.space, candidate.params, groups, self.frames(cohort), context)
        folder.remove()
        return method, context

    def fold(self, course: Course, candidate: Candidate, fold: int) -> FoldResult:
        """A fold is trained once: repeated, resumed and retried trials read what is stored."""
        result = course.load(candidate, fold)
        if result is None:
            try:
                result = self._train_fold(course, candidate, fold)
            except FitError as error:
                result = FoldResult(np.empty(0, np.float32), {"error": str(error)})
            course.save(candidate, fold, result)
        if "error" in result.notes:
            raise FitError(result.notes["error"])
        return result

    def _train_fold(self, course: Course, candidate: Candidate, fold: int) -> FoldResult:
        started = time.perf_counter()
        probabilities = []
        curves: dict[str, list[tuple[int, float]]] = {}
        for cohort in course.cohorts:
            training, scored = sides(cohort.examples, course.round, fold)
            if len(scored):
                method, context = self.fit(course, cohort, candidate, set(training["group"]), fold)
                probabilities.append(checked_probabilities(method, self.frames(cohort), scored))
                curves |= {f"{cohort.name} {stage}".strip(): curve for stage, curve in context.curves.items()}
        notes = {
            "seconds": time.perf_counter() - started,
            "fits": len(probabilities),
            "node": ray.util.get_node_ip_address(),
            "device": self.device,
            "curves": curves,
        }
        return FoldResult(np.concatenate(probabilities), notes)
