"""Finding files in users' folders."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from pipelines.errors import InputError


def natural_order(name: object) -> list[str | int]:
    """A sort key that puts run-2 before run-10."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", str(name).casefold()))]


def absolute(path: Path) -> Path:
    # Links are not resolved: git-annex and DataLad point them at files with meaningless names.
    return Path(os.path.normpath(Path(path).expanduser().absolute()))


def find_files(root: Path) -> list[Path]:
    """Every file below `root`, or `root` itself, without hidden files and what macOS and Office leave behind."""
    if not root.is_dir():
        return [root]

    def refuse(error: OSError) -> None:
        raise InputError(f"{error.filename} cannot be listed: {error.strerror}. Check its permissions.")

    files: list[Path] = []
    visited = set()
    for folder, folders, names in os.walk(root, followlinks=True, onerror=refuse):
        if (target := Path(folder).resolve()) in visited:
            folders.clear()
            continue
        visited.add(target)
        folders[:] = sorted(_visible(folders))
        files.extend(Path(folder, name) for name in _visible(names))
    return sorted(files, key=natural_order)


def _visible(names: Iterable[str]) -> list[str]:
    litter = (".", "~$", "__MACOSX", "$RECYCLE.BIN", "System Volume Information", "lost+found")
    return [name for name in names if not name.startswith(litter)]


def short_names(paths: Iterable[Path], root: Path) -> dict[Path, str]:
    """Each file's name, or its path below `root` where another file has the same name."""
    by_name: dict[str, list[Path]] = {}
    for path in paths:
        by_name.setdefault(path.name.casefold(), []).append(path)
    return {
        path: path.name if len(namesakes) == 1 else path.relative_to(root).as_posix()
        for namesakes in by_name.values()
        for path in namesakes
    }
