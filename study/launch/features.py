"""Building the feature stores that a study reads."""

import contextlib
import json
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from filelock import FileLock, Timeout

from pipelines.hashing import digest
from pipelines.ownership import write_atomically
from pipelines.spaces.parameter import Params
from pipelines.spaces.space import Space
from pipelines.store.build import StoreBuild, check_room
from pipelines.store.location import Location
from study.analysis.markup import count
from study.launch.study_data import StudyData
from study.machines.runtime import Runtime
from study.terminal import bar, say
from study.workspace import Workspace

CLAIMS = ".workspaces"  # in a folder of stores: a file for each other workspace that uses it
LOCK = ".stores.lock"


def store_locations(space: Space, study_data: StudyData, variants: Sequence[Params]) -> list[Location]:
    """The stores that these configurations read."""
    return [
        store(view).location
        for each in study_data.populations
        for store, views in ((each.store, space.views), (each.baseline_store, space.baseline_views))
        for view in views(variants, each.montage)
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
            build.add_baselines(space.baseline_views(variants, population.montage), population.timelines)
        if not (steps := build.steps):
            build.run(runtime.compute)
            return
        check_room(root, build.estimated_bytes)
        unit = "clip" if study_data.rules.task == "prediction" else "recording"
        if build.jobs:
            recordings = count(len({piece.recording.name for job in build.jobs for piece in job.spans}), unit)
            megabytes = max(build.estimated_bytes / 1e6, 0.1)
            say(f"Building features of {recordings}: at most {megabytes:,.1f} MB in {root}")
        build.run(runtime.compute, stack.enter_context(bar("Features", steps)).advance)


def stores_lock(root: Path) -> FileLock:
    """The same one for every workspace that shares this folder."""
    root = root.resolve()
    return FileLock((root.parent if not root.exists() or os.access(root.parent, os.W_OK) else root) / LOCK)


def read_claims(root: Path) -> dict[Path, list[str]]:
    claims = {}
    for path in root.glob(f"{CLAIMS}/*.json"):
        with contextlib.suppress(ValueError, KeyError, TypeError):
            claim = json.loads(path.read_bytes())
            claims[Path(claim["workspace"])] = claim["stores"]
    return claims


def claim_stores(home: Workspace, root: Path, names: Iterable[str]) -> None:
    """Tell a folder of stores that lies outside the workspace which of them the workspace has used."""
    if root.resolve() != home.stores:
        claim = {
            "format": 1,
            "workspace": str(home.path),
            "stores": sorted({*names, *read_claims(root).get(home.path, ())}),
        }
        write_atomically(root / CLAIMS / f"{digest(str(home.path))}.json", json.dumps(claim))
