"""Which recording a table's row names."""

import re
import unicodedata
from collections.abc import Sequence
from difflib import get_close_matches
from pathlib import Path

from pipelines.datasets.findings import listed
from pipelines.errors import InputError
from pipelines.text import decode_narrow

_SUFFIX = re.compile(r"\.(edf|bdf|rec|hea|dat|vhdr|set|fif|eeg|lay)$")


def _parts(name: str) -> tuple[str, ...]:
    name = decode_narrow(name.encode(errors="surrogateescape"))  # a file name that the locale could not decode
    text = _SUFFIX.sub("", unicodedata.normalize("NFKC", name).casefold())
    return tuple(part.strip() for part in re.split(r"[\\/]+", text) if part not in ("", ".", ".."))


class FileFinder:
    """Finds a recording by name or path, in any letter case, with or without its suffix."""

    def __init__(self, files: Sequence[Path], root: Path) -> None:
        self._files = files
        self._only_one_asked = not root.is_dir()
        self._root = root.parent if self._only_one_asked else root
        self._by_stem: dict[str, list[Path]] = {}
        for path in files:
            self._by_stem.setdefault(_parts(path.name)[-1], []).append(path)
        self._folders = {part for path in files for part in self._below_root(path)[:-1]}

    def _below_root(self, path: Path) -> tuple[str, ...]:
        return _parts(path.relative_to(self._root).as_posix())

    def candidates(self, name: str) -> list[Path]:
        if not (parts := _parts(name)):
            return []
        if parts[-1].isdecimal() and parts[-1] not in self._by_stem:  # a spreadsheet drops the zeros of 001
            stems = [stem for stem in self._by_stem if stem.isdecimal() and int(stem) == int(parts[-1])]
            return [path for stem in stems for path in self.candidates("/".join((*parts[:-1], stem)))]
        namesakes = self._by_stem.get(parts[-1], [])
        # The table may hold a shorter path, or a longer one from another machine.
        found = (
            [path for path in namesakes if self._below_root(path) == parts and len(parts) > 1]
            or [path for path in namesakes if _parts(str(path))[-len(parts) :] == parts]
            or [path for path in namesakes if parts[-len(own := self._below_root(path)) :] == own]
        )
        return [path for path in found if name.casefold().endswith(path.suffix.casefold())] or found

    @property
    def only_file(self) -> Path:
        return self._files[0]

    def find(self, name: str, subject: str, place: str) -> Path | None:
        """None for another recording's row when --data is a single file."""
        folder = subject.casefold()
        if not name:
            raise InputError(f"{place}: the file is missing. Name it in every row.")
        found = self.candidates(name)
        if folder in self._folders and len(_parts(name)) == 1:
            found = [
                path for path in found if folder in self._below_root(path)[:-1] or len(self._below_root(path)) == 1
            ]
        if len(found) > 1:
            choices = listed(path.relative_to(self._root).as_posix() for path in found)
            raise InputError(f"{place}: {name!r} could be any of {choices}. Write its folder too.")
        if not found and not self._only_one_asked:
            paths = [path.relative_to(self._root).as_posix() for path in self._files]
            hint = "".join(f" Did you mean {near!r}?" for near in get_close_matches(name, paths, n=1))
            hint += "" if name.isascii() else " If its letters look wrong here, save the table as UTF-8."
            whose = f" of {subject}" if subject else ""
            raise InputError(f"{place}: {name!r} is no recording{whose} in {self._root}.{hint}")
        return found[0] if found else None
