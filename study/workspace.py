"""The workspace's folders, and what a study keeps in its own."""

import contextlib
import json
import os
import re
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from pipelines.errors import InputError, unknown_name
from pipelines.store.location import UNFINISHED_PREFIX, write_atomically

STUDY_FORMAT = 1
NAME_PATTERN = re.compile(r"\w[\w.+ -]{0,99}")


def write_json(path: Path, content: Any) -> None:
    write_atomically(path, json.dumps(content, indent=2, allow_nan=False) + "\n")


def read_json(path: Path) -> dict[str, Any] | None:
    try:
        content = json.loads(path.read_bytes())
        version = int(content["format"])
    except FileNotFoundError:
        return None
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged ({error}). Restore it from a copy, or use another --name.") from None
    if version > STUDY_FORMAT:
        raise InputError(f"{path} has format {version}, and this version reads up to {STUDY_FORMAT}. Upgrade it.")
    return dict(content)


@dataclass(frozen=True)
class StudyFolder:
    path: Path

    @property
    def name(self) -> str:
        return self.path.name

    @property
    def record_file(self) -> Path:
        """The settings that define the study, and the options that it was launched with."""
        return self.path / "study.json"

    @property
    def result_file(self) -> Path:
        return self.path / "result.json"

    @property
    def state(self) -> Path:
        return self.path / "state"

    @property
    def journal(self) -> Path:
        return self.state / "optuna.log"

    @property
    def test_table(self) -> Path:
        """The test examples with the probabilities of `best` and `reference`."""
        return self.state / "test.parquet"

    @property
    def model(self) -> Path:
        return self.path / "model"

    def record(self) -> dict[str, Any] | None:
        return read_json(self.record_file)

    def result(self) -> dict[str, Any] | None:
        return read_json(self.result_file)

    def finished_result(self) -> dict[str, Any]:
        result = self.result()
        if result is None:
            raise InputError(f"The study {self.name!r} has no result yet. Run its `study launch` command to the end.")
        return result

    def _lock(self) -> FileLock:
        # The system releases this lock when its holder dies, so a killed launch leaves nothing stale.
        return FileLock(self.state / "lock")

    def is_running(self) -> bool:
        try:
            with self._lock().acquire(blocking=False):
                return False
        except Timeout:
            return True
        except OSError:  # a read-only copy, on which nothing can be running
            return False

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        self.state.mkdir(parents=True, exist_ok=True)
        lock = self._lock()
        try:
            lock.acquire(timeout=0.5)  # long enough for `study status` to finish looking
        except Timeout:
            raise InputError(f"The study {self.name!r} is already running. Wait for it, or stop it first.") from None
        try:
            for leftover in self.path.glob(f"{UNFINISHED_PREFIX}*"):
                shutil.rmtree(leftover) if leftover.is_dir() else leftover.unlink()
            yield
        finally:
            lock.release()


class Workspace:
    def __init__(self, path: Path | str) -> None:
        self.path = Path(path).expanduser().resolve()
        self.stores = self.path / "stores"
        self.stores_lock = self.path / ".stores.lock"
        self.scratch = self.path / "data"
        self.fingerprints = self.path / "fingerprints.json"
        self.mlflow_database = self.path / "mlflow.db"
        self.mlflow_artifacts = self.path / "mlflow-artifacts"

    def create(self) -> None:
        try:
            self.path.mkdir(parents=True, exist_ok=True)
        except (FileExistsError, NotADirectoryError, PermissionError, FileNotFoundError) as error:
            raise InputError(f"--workspace {self.path} cannot be made ({error.strerror}). Name a folder.") from None
        if not os.access(self.path, os.W_OK):
            raise InputError(f"--workspace {self.path} is read-only. Name a folder that you can write to.")

    def study(self, name: str) -> StudyFolder:
        if not NAME_PATTERN.fullmatch(name):
            raise InputError(
                f"{name!r} cannot be a study's --name. Use up to 100 letters, digits, spaces and . _ + -, "
                "starting with a letter or digit."
            )
        return StudyFolder(self.path / "studies" / name)

    def studies(self) -> list[StudyFolder]:
        return [StudyFolder(path.parent) for path in sorted(self.path.glob("studies/*/study.json"))]

    def existing_study(self, name: str) -> StudyFolder:
        by_name = {study.name: study for study in self.studies()}
        if not by_name:
            raise InputError(f"There is no study {name!r}: {self.path} holds none. Check --workspace.")
        if name not in by_name:
            raise unknown_name("study", name, by_name)
        return by_name[name]
