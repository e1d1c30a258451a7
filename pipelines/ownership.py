"""The rule for every file: it is removed or replaced only if this product wrote it and nobody has changed it since.

A folder of outputs has a receipt, with a line for each file that was written there and its checksum. Working files,
which nobody edits and which are too many to list, are known by their names. A link is never the product's own.
"""

import contextlib
import hashlib
import json
import os
import re
import uuid
from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from pipelines.errors import InputError
from pipelines.hashing import digest, file_digest

RECEIPT, RECEIPT_FORMAT = "written-by-study.jsonl", 1
UNFINISHED_PREFIX = ".unfinished-"
_DRAFT = re.compile(rf"(.*/)?{re.escape(UNFINISHED_PREFIX)}[0-9a-f]{{32}}(/.*)?")
_HEADER = {"receipt": RECEIPT_FORMAT}

# Releases 0.1.0 and 0.2.0 wrote no receipts. A record of theirs vouches for the names that they wrote beside it,
# unless such a file is newer than the record by more than copying the folder would explain.
_MODEL = r"(member-\d+/)?(model\.json|\d+/(arrays\.safetensors|estimators\.skops|explanation\.txt))"
_RELEASED = {
    ("study.json", "evaluation.json", "result.json", "sensitivity.json"): (
        r"(result|sensitivity|evaluation|by_person|importance)\.json|study\.toml|report\.html|"
        rf"(trials|sensitivity|predictions|predictions_ensemble)\.csv|(model|ensemble)/{_MODEL}|figures/"
        r"(progress|importance|parameters|roc|precision-recall|timeline|onsets|(sensitivity|grid)-(best|reference)-\w+)\.svg"
    ),
    ("comparison.json",): r"comparison\.(json|md|tex)|(studies|pairs|by_person)\.csv",
    ("export.json",): rf"export\.json|NOTICE\.txt|{_MODEL}",
    ("MLmodel",): rf"MLmodel|conda\.yaml|python_env\.yaml|requirements\.txt|data/model/{_MODEL}",
}
_RELEASED_RECORD = re.compile(rb'\{\s*"format": 1,\s*"(id|name|metric|study)"|.*study\.tracking\.logged_model', re.S)
_WRITTEN_LATER = (r"report\.html|figures/.*", r"sensitivity\..*")  # each of these sets is judged by its oldest file
_COPYING_SECONDS = 120

Line = dict[str, Any]  # of a receipt: `file`, `sha256`, and what the writer said of its origin


def draft_beside(path: Path, resumable: bool = False) -> Path:
    """A name for what will become `path` once it is whole. A later run finds a `resumable` one again."""
    return path.with_name(UNFINISHED_PREFIX + (digest(path.name, length=32) if resumable else uuid.uuid4().hex))


def write_atomically(path: Path, content: bytes | str) -> None:
    """Write a working file so that it appears whole or not at all."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = draft_beside(path)
    try:
        draft.write_bytes(content.encode() if isinstance(content, str) else content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


class OwnFolder:
    """A folder that the product writes to, and that may hold anyone's files. Names are relative, with slashes."""

    def __init__(self, path: Path, working_files: str = "") -> None:
        """`working_files` is a pattern of the names that need no receipt."""
        self.path, self._working_files = path, re.compile(working_files)

    def names(self, below: str = "") -> list[str]:
        """Every file and link at or below a name, whoever made it, but not the receipt."""
        start = self.path / below
        if below and (start.is_symlink() or start.is_file()):
            return [below]
        found = [
            Path(folder, name).relative_to(self.path).as_posix()
            for folder, folders, files in os.walk(start)
            for name in (*files, *(each for each in folders if Path(folder, each).is_symlink()))
        ]
        return sorted(name for name in found if name != RECEIPT)

    def _released(self) -> list[Line]:
        lines = []
        for records, pattern in _RELEASED.items():
            paths = [path for name in records if (path := self.path / name).is_file()]
            if not (record := next((each for each in paths if _RELEASED_RECORD.match(each.read_bytes())), None)):
                continue
            names = [name for name in self.names() if re.fullmatch(pattern, name) and (self.path / name).is_file()]
            times = {name: (self.path / name).stat().st_mtime for name in names}
            for name in names:
                later = [each for each in _WRITTEN_LATER if re.fullmatch(each, name)]
                together = [time for other, time in times.items() if later and re.fullmatch(later[0], other)]
                if times[name] <= max(record.stat().st_mtime, min(together, default=0)) + _COPYING_SECONDS:
                    lines.append({"file": name, "sha256": file_digest(self.path / name)})
        return lines

    def _has_receipt(self) -> bool:
        if (path := self.path / RECEIPT).is_symlink() or not path.is_file():
            return False
        with path.open("rb") as file:
            return file.readline(100).strip() == json.dumps(_HEADER).encode()

    def _read_receipt(self) -> list[Line | None]:
        """None stands for a line that a full disk cut short, or that someone added."""
        lines: list[Line | None] = []
        for text in filter(None, (self.path / RECEIPT).read_bytes().splitlines()):
            try:
                lines.append(dict(json.loads(text)))
            except (ValueError, TypeError):
                lines.append(None)
        return lines

    @cached_property
    def _lines(self) -> dict[str, list[Line]]:
        by_name = defaultdict(list)
        for line in self._read_receipt() if self._has_receipt() else self._released():
            if line and "file" in line:
                by_name[line["file"]].append(line)
        return by_name

    def last_written(self, name: str) -> Line | None:
        """What was last written under this name, whatever is there now."""
        return self._lines[name][-1] if self._lines.get(name) else None

    def written(self, name: str) -> Line | None:
        """The receipt's line for the file as it is now."""
        if not (self._lines.get(name) and (self.path / name).is_file()):
            return None
        checksum = file_digest(self.path / name)
        return next((line for line in reversed(self._lines[name]) if line.get("sha256") == checksum), None)

    def objection(self, name: str) -> str | None:
        """Why nothing may be written under this name, or None if it is free or the product's own."""
        path = self.path
        for part in name.split("/"):
            if path != self.path and path.exists() and not path.is_dir():
                return f"{path} is a file where a folder is needed"
            if (path := path / part).is_symlink():
                return f"{path} is a link"
        is_working = _DRAFT.fullmatch(name) or self._working_files.fullmatch(name)
        if not path.exists() or (path.is_file() and is_working) or self.written(name):
            return None
        if self.last_written(name):
            return f"{path} has been changed since it was written"
        return f"{path} is not known to be this program's own"

    def foreign(self, below: str = "") -> list[str]:
        return [name for name in self.names(below) if self.objection(name)]

    def check(self, names: Iterable[str], advice: str = "") -> None:
        """Refuse, before any long work, what `write` would refuse after it."""
        reasons = list(dict.fromkeys(filter(None, map(self.objection, names))))
        receipt = self.path / RECEIPT
        if receipt.is_symlink() or (receipt.exists() and receipt.stat().st_size and not self._has_receipt()):
            reasons.append(f"{receipt} is not a receipt that this version wrote")
        if reasons:
            more = f", and there are {len(reasons) - 5} more" if len(reasons) > 5 else ""
            raise InputError(
                f"{'; '.join(reasons[:5])}{more}. Nothing was replaced. Move or remove "
                f"{'them' if len(reasons) > 1 else 'it'}{advice}."
            )

    def check_all(self, places: Iterable[str]) -> None:
        """The same for files, and for folders whose files are not named yet. Those added to a folder may stay."""
        names = []
        for place in places:
            inside = [name for name in self.names(place) if name == place or self.last_written(name)]
            names += inside if (self.path / place).is_dir() else [place]
        self.check(names)

    def _append(self, lines: list[Line]) -> None:
        """One write a call, so that several processes can share a folder."""
        self.check(())
        self.path.mkdir(parents=True, exist_ok=True)
        first = [] if self._has_receipt() else [_HEADER, *(line for own in self._lines.values() for line in own)]
        with (self.path / RECEIPT).open("a+b") as file:
            file.seek(max(file.tell() - 1, 0))
            after_a_cut = b"" if file.read(1) in (b"", b"\n") else b"\n"
            file.write(after_a_cut + "".join(f"{json.dumps(line)}\n" for line in (*first, *lines)).encode())
        for line in lines:
            self._lines[line["file"]].append(line)

    def begin(self) -> None:
        """Start the receipt, and clear away what a killed writer left half written. No other may be at work."""
        if not self._has_receipt():
            self._append([])
        self.remove_drafts()

    def remove_drafts(self, below: str = "") -> None:
        self._remove([name for name in self.names(below) if _DRAFT.fullmatch(name) and not self.objection(name)])

    def claim(self) -> None:
        """Take for the product's own all that a library has just written into this new folder."""
        self._append([{"file": name, "sha256": file_digest(self.path / name)} for name in self.names()])

    def _holds(self, name: str, content: bytes) -> bool:
        path = self.path / name
        return path.is_file() and path.stat().st_size == len(content) and path.read_bytes() == content

    def write(
        self, files: Mapping[str, bytes | str], origin: Mapping[str, Any] | None = None, replacing: str | None = None
    ) -> None:
        """Write all of the files, or refuse and write none. The product's other files below `replacing` are removed.

        The old ones go before the new ones come, so an interrupted model lacks files and is never a mixture.
        """
        contents = {name: each.encode() if isinstance(each, str) else each for name, each in files.items()}
        # Someone else's file that says the same needs no writing, and stays theirs.
        contents = {
            name: each for name, each in contents.items() if not (self._holds(name, each) and self.objection(name))
        }
        self.check(contents)
        old = [] if replacing is None else [name for name in self.names(replacing) if not self.objection(name)]
        drafts = {name: draft_beside(self.path / name) for name in contents}
        try:
            for name, draft in drafts.items():
                draft.parent.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(contents[name])
            self._append(
                [
                    {"file": name, "sha256": hashlib.sha256(content).hexdigest(), **(origin or {})}
                    for name, content in contents.items()
                ]
            )
            self._remove(old)
            for name, draft in drafts.items():
                draft.replace(self.path / name)
        finally:
            for draft in drafts.values():
                draft.unlink(missing_ok=True)

    def _remove(self, names: list[str]) -> None:
        for name in names:
            (self.path / name).unlink(missing_ok=True)
        for folder in sorted({parent for name in names for parent in Path(name).parents[:-1]}, reverse=True):
            with contextlib.suppress(OSError):  # it holds something else
                (self.path / folder).rmdir()

    def remove(self, below: str = "") -> list[Path]:
        """Remove the product's own files at or below a name, and the folders that this empties. Return the others."""
        kept = self.foreign(below)
        self._remove(sorted(set(self.names(below)).difference(kept)))
        if not below and self._has_receipt() and None not in self._read_receipt():
            (self.path / RECEIPT).unlink()
        for folder, _, _ in () if self.objection(f"{below}/any".lstrip("/")) else os.walk(self.path / below, False):
            with contextlib.suppress(OSError):
                Path(folder).rmdir()
        return [self.path / name for name in kept]
