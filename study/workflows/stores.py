"""Listing feature stores, and removing those that no study uses."""

import contextlib
import os
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

from pipelines.datasets.findings import listed
from pipelines.errors import InputError
from pipelines.ownership import OwnFolder
from pipelines.store.location import Location
from pipelines.store.stores import ALL_FILES, PARTS, Store
from study.launch.features import CLAIMS, LOCK, read_claims, stores_lock
from study.options import DEFAULT_WORKSPACE
from study.terminal import warn
from study.workspace import Workspace


def _folder_of(path: str) -> str:
    names = path.split("/")
    return "/".join(names[: 3 if names[0] == PARTS else 1])


def folder_sizes(sizes: dict[str, int]) -> Counter[str]:
    """From the bytes of each file, those of each store's own folder and of each shared part."""
    by_folder: Counter[str] = Counter()
    for path, size in sizes.items():
        by_folder[_folder_of(path)] += size
    return by_folder


def folders_of(store: Store) -> set[str]:
    return {store.location.name, *store.shared_parts()}


def _users(home: Workspace) -> dict[str, list[str]]:
    """The studies that use each store, in every workspace that is known to share the folder."""
    users, claims = defaultdict(list), read_claims(home.stores)
    for path in dict.fromkeys((home.path, home.stores.resolve().parent, *claims)):
        for folder in Workspace(path).studies():
            for name in folder.record().stores:
                users[name].append(folder.name if path == home.path else str(folder.path))
        if not os.access(path, os.R_OK | os.X_OK):  # it may be on another machine, or another user's
            for name in claims.get(path, ()):
                users[name].append(str(path))
    return users


def _listed(home: Workspace, own: OwnFolder, remove_unused: bool) -> list[dict[str, Any]]:
    root, users, foreign = Location(str(home.stores)), _users(home), set(own.foreign())
    sizes = folder_sizes({name: (own.path / name).stat().st_size for name in own.names() if name not in foreign})
    folders = {name: folders_of(Store(root / name)) for name in sizes if name.split("/")[0] != PARTS}
    # Behind a link, a store that this workspace never used may be that of a workspace which is not known.
    claimed = read_claims(home.stores).get(home.path, ()) if home.stores.is_symlink() else folders
    stays = {name for name in folders if users[name] or name not in claimed}
    # A part counts for a store that stays, if there is one. Those of no store are listed together.
    in_order = sorted(folders, key=lambda name: (name not in stays, len(folders[name]), name))
    entries, uncounted = [], set(sizes)
    for name in (*in_order, PARTS):
        if counted := uncounted & folders.get(name, uncounted):
            uncounted -= counted
            entry = {"name": name, "bytes": sum(sizes[path] for path in counted)}
            entry |= {"complete": Store(root / name).slices() is not None, "studies": users[name]}
            entries.append(entry | {"removed": remove_unused and name not in stays})
            for path in counted if entries[-1]["removed"] else ():
                own.remove(path)
    unknown = [name for name in sorted(stays) if not users[name]]
    if remove_unused and unknown:
        warn(f"{home.stores} is a link, and another workspace may use these, so they stay: {listed(unknown)}.")
    if remove_unused and (others := [name for name in sorted(foreign) if not name.startswith((CLAIMS, LOCK))]):
        warn(f"These are not known to be feature stores, so they stay in {home.stores}: {listed(others)}.")
    return sorted(entries, key=lambda entry: entry["name"])


def stores(*, remove_unused: bool = False, workspace: Path | str = DEFAULT_WORKSPACE) -> list[dict[str, Any]]:
    """The workspace's stores with the studies that use them. Shared storage is left alone: others may use it.

    What several stores share counts for one of them, so the sizes add up to the disk space that all take.
    """
    home = Workspace(workspace)
    if not home.stores.is_dir():
        return []
    own = OwnFolder(home.stores, ALL_FILES)
    has_stores = remove_unused and own.names() != own.foreign()
    if not os.access(home.stores, os.R_OK | os.X_OK | os.W_OK * has_stores):
        raise InputError(f"{home.stores} is read-only, or another user's. Check --workspace.")
    with stores_lock(home.stores) if has_stores else contextlib.nullcontext():
        return _listed(home, own, remove_unused)
