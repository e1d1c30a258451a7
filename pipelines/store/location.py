"""A place in a folder or on S3-compatible storage, where a file or folder appears whole or not at all."""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from pipelines.errors import StudyError
from pipelines.ownership import OwnFolder, draft_beside, write_atomically


@cache
def _s3() -> Any:
    from pyarrow.fs import S3FileSystem

    # Without this the client would look for a region and credentials at a cloud metadata address.
    os.environ.setdefault("AWS_EC2_METADATA_DISABLED", "true")
    return S3FileSystem(
        endpoint_override=os.environ.get("AWS_ENDPOINT_URL"),
        region=os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION", "us-east-1"),
        connect_timeout=5,
        request_timeout=30,
        allow_delayed_open=True,  # a small file is then one request and not three
    )


@contextlib.contextmanager
def drafted_folder(path: Path, last: str | None = None) -> Iterator[Path]:
    """An empty sibling folder that becomes `path` when the block ends well.

    If `path` is there, only the files of the same names are replaced, and `last` after the others.
    """
    draft = draft_beside(path)
    draft.mkdir(parents=True)
    try:
        yield draft
        if not path.exists():
            draft.rename(path)
        for name in sorted(OwnFolder(draft).names(), key=lambda name: name == last):
            (path / name).parent.mkdir(parents=True, exist_ok=True)
            (draft / name).replace(path / name)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


@dataclass(frozen=True)
class Location:
    """An absolute path, or s3://bucket/prefix."""

    address: str

    def __truediv__(self, name: str) -> "Location":
        return Location(f"{self.address.rstrip('/')}/{name}")

    def __str__(self) -> str:
        return self.address

    @property
    def is_remote(self) -> bool:
        return self.address.startswith("s3://")

    @property
    def name(self) -> str:
        return self.address.rsplit("/", 1)[-1]

    @property
    def parent(self) -> "Location":
        return Location(self.address.rsplit("/", 1)[0])

    def filesystem(self) -> tuple[Any, str]:
        """The pyarrow file system and the path within it."""
        from pyarrow.fs import LocalFileSystem

        return (_s3(), self.address.removeprefix("s3://")) if self.is_remote else (LocalFileSystem(), self.address)

    @contextlib.contextmanager
    def _opened(self) -> Iterator[tuple[Any, str]]:
        try:
            yield self.filesystem()
        except OSError as error:
            if not self.is_remote or isinstance(error, FileNotFoundError):
                raise
            raise StudyError(
                f"The storage failed at {self} ({error}). When it works again, run the same command to go on."
            ) from error

    def read(self) -> bytes | None:
        """The file's content, or None if there is none."""
        try:
            if not self.is_remote:
                return Path(self.address).read_bytes()
            with self._opened() as (filesystem, path), filesystem.open_input_file(path) as file:
                return bytes(file.read())  # one request, where a stream would make one for each 64 kB
        except FileNotFoundError:
            return None

    def write(self, content: bytes) -> None:
        if not self.is_remote:
            write_atomically(Path(self.address), content)
            return
        with self._opened() as (filesystem, path), filesystem.open_output_stream(path, compression=None) as stream:
            stream.write(content)

    def sizes(self) -> dict[str, int]:
        """The size in bytes of every file below this folder, by relative path."""
        from pyarrow.fs import FileSelector

        with self._opened() as (filesystem, path):
            found = filesystem.get_file_info(FileSelector(path, allow_not_found=True, recursive=True))
        return {entry.path[len(path) :].lstrip("/"): entry.size for entry in found if entry.is_file}

    def remove(self, working_files: str = ".*") -> None:
        """Remove it, or of a local folder the files that have these names."""
        if not self.is_remote and (folder := Path(self.address)).is_dir():
            if not folder.is_symlink():
                OwnFolder(folder, working_files).remove()
            return
        with contextlib.suppress(FileNotFoundError), self._opened() as (filesystem, path):
            if filesystem.get_file_info(path).is_file:
                filesystem.delete_file(path)
            elif self.is_remote:
                filesystem.delete_dir(path)

    @contextlib.contextmanager
    def drafted(self, last: str) -> Iterator[Path]:
        """A local folder to fill, published here afterwards. Object stores cannot rename, so `last` marks it whole."""
        if not self.is_remote:
            with drafted_folder(Path(self.address), last) as draft:
                yield draft
            return
        with tempfile.TemporaryDirectory() as folder:
            yield Path(folder)
            files = [path for path in Path(folder).rglob("*") if path.is_file()]
            for path in sorted(files, key=lambda path: path.name == last):
                (self / path.relative_to(folder).as_posix()).write(path.read_bytes())

    def copy_to(self, folder: Path) -> None:
        with drafted_folder(folder) as draft:
            for name in self.sizes():
                write_atomically(draft / name, (self / name).read() or b"")
