"""Listing feature stores, and removing those that no study uses."""

from collections import Counter
from pathlib import Path
from typing import Any

from filelock import FileLock

from pipelines.store.location import Location
from pipelines.store.stores import MANIFEST
from study.options import DEFAULT_WORKSPACE
from study.workspace import Workspace


def stores(*, remove_unused: bool = False, workspace: Path | str = DEFAULT_WORKSPACE) -> list[dict[str, Any]]:
    """The workspace's stores with the studies that use them. Shared storage is left alone: others may use it."""
    home = Workspace(workspace)
    if not home.stores.exists():
        return []
    root = Location(str(home.stores))
    with FileLock(home.stores_lock):
        used = {folder.name: folder.record().stores for folder in home.studies()}
        files = root.sizes()
        sizes: Counter[str] = Counter()
        for path, size in files.items():
            sizes[path.split("/")[0]] += size
        listed = []
        for name in sorted(sizes):
            users = [study for study, names in used.items() if name in names]
            removed = remove_unused and not users
            if removed:
                (root / name).remove()
            complete = f"{name}/{MANIFEST}" in files
            listed.append(
                {"name": name, "bytes": sizes[name], "complete": complete, "studies": users, "removed": removed}
            )
    return listed
