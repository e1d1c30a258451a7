"""Finding files in users' folders, and publishing our own."""

import os
import re
import shutil
from collections.abc import Callable, Iterable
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


def publish(folder: Path, write: Callable[[Path], object]) -> Path:
    """Make `folder` with `write` unless it is there. It appears whole or not at all."""
    if folder.is_dir():
        return folder
    from filelock import FileLock

    folder.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(folder.with_name(f".{folder.name}.lock")):
        if not folder.is_dir():
            draft = folder.with_name(f".{folder.name}.partial")
            shutil.rmtree(draft, ignore_errors=True)
            draft.mkdir()
            try:
                write(draft)
                draft.rename(folder)
            finally:
                shutil.rmtree(draft, ignore_errors=True)
    return folder
