"""Building the feature stores that a study reads."""

import contextlib
from collections.abc import Sequence
from pathlib import Path

from filelock import Timeout

from pipelines.spaces.parameter import Params
from pipelines.spaces.space import Space
from pipelines.store.build import StoreBuild, check_room
from pipelines.store.location import Location
from study.analysis.markup import count
from study.machines.runtime import Runtime
from study.terminal import bar, say
from study.workflows.stores import claim_stores, stores_lock
from study.workflows.study_data import StudyData
from study.workspace import Workspace


def store_locations(space: Space, study_data: StudyData, variants: Sequence[Params]) -> list[Location]:
    """The stores that these configurations read."""
    return [
        population.store(view).location
        for population in study_data.populations
        for view in space.views(variants, population.montage)
    ]


def build_features(
    space: Space, variants: Sequence[Params], study_data: StudyData, workspace: Workspace, runtime: Runtime
) -> None:
    """Compute whatever the stores of these configurations still lack."""
    with contextlib.ExitStack() as stack:
        # Studies share stores, so two launches must not build or remove one at the same time.
        root = study_data.populations[0].stores
        lock = stores_lock(workspace.stores if root.is_remote else Path(root.address))
        try:
            stack.enter_context(lock.acquire(timeout=2))
        except Timeout:
            say("Waiting for another launch to finish building features")
            stack.enter_context(lock)
        if not root.is_remote:
            used = store_locations(space, study_data, variants)
            claim_stores(workspace, Path(root.address), (store.name for store in used))
        build = StoreBuild(root, study_data.files)
        for population in study_data.protocol.populations:
            build.add(space.views(variants, population.montage), population.spans)
        if not build.jobs:
            build.run(runtime.compute)
            return
        check_room(root, build.estimated_bytes)
        unit = "clip" if study_data.rules.task == "prediction" else "recording"
        recordings = count(len({piece.recording.name for job in build.jobs for piece in job.spans}), unit)
        say(f"Building features of {recordings}: at most {max(build.estimated_bytes / 1e6, 0.1):,.1f} MB in {root}")
        build.run(runtime.compute, stack.enter_context(bar("Features", len(build.jobs))).advance)
