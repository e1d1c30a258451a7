"""Listing feature stores, and removing those that no study uses."""

from collections import Counter
from pathlib import Path
from typing import Any

from filelock import FileLock

from pipelines.store.location import Location
from pipelines.store.stores import PARTS, Store
from study.options import DEFAULT_WORKSPACE
from study.workspace import Workspace


def folder_sizes(root: Location) -> Counter[str]:
    """The bytes of each store's own folder and of each shared part, by their paths."""
    sizes: Counter[str] = Counter()
    for path, size in root.sizes().items():
        names = path.split("/")
        sizes["/".join(names[: 3 if names[0] == PARTS else 1])] += size
    return sizes


def folders_of(store: Store) -> set[str]:
    return {store.location.name, *store.shared_parts()}


def stores(*, remove_unused: bool = False, workspace: Path | str = DEFAULT_WORKSPACE) -> list[dict[str, Any]]:
    """The workspace's stores with the studies that use them. Shared storage is left alone: others may use it.

    What several stores share counts for one of them, so the sizes add up to the disk space that all take.
    """
    home = Workspace(workspace)
    if not home.stores.exists():
        return []
    root = Location(str(home.stores))
    with FileLock(home.stores_lock):
        used = {folder.name: folder.record().stores for folder in home.studies()}
        sizes = folder_sizes(root)
        folders = {name: folders_of(Store(root / name)) for name in sizes if name.split("/")[0] != PARTS}
        users = {name: [study for study, names in used.items() if name in names] for name in folders}
        # A part counts for a store that is in use, if there is one. Those of no store are listed together.
        in_order = sorted(folders, key=lambda name: (not users[name], len(folders[name]), name))
        listed, uncounted = [], set(sizes)
        for name in (*in_order, PARTS):
            if own := uncounted & folders.get(name, uncounted):
                uncounted -= own
                entry = {"name": name, "bytes": sum(sizes[path] for path in own)}
                entry |= {"complete": Store(root / name).slices() is not None, "studies": users.get(name, [])}
                listed.append(entry | {"removed": remove_unused and not users.get(name)})
                for path in own if listed[-1]["removed"] else ():
                    (root / path).remove()
    return sorted(listed, key=lambda entry: entry["name"])
