"""The workspace's folders, and what a study keeps in its own."""

import contextlib
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from pipelines.datasets.findings import listed
from pipelines.errors import InputError, unknown_name
from pipelines.ownership import OwnFolder
from pipelines.text import composed, without_accents
from study.records.definition import StudyRecord
from study.records.result import StudyResult

NAME_PATTERN = re.compile(r"\w[\w.+ -]{0,99}")
WORKING_FILES = (
    r"study\.json|state/(lock|optuna\.log(\.lock.*)?|test\.parquet|"
    r"folds/[0-9a-f]{8}/([0-9a-f]{16}-\d+\.(npz|zip)|checkpoints-[0-9a-f]{16}-[0-9a-f]{16}/[^/]+\.pt))"
)


@dataclass(frozen=True)
class StudyFolder:
    """The files of one study."""

    path: Path

    @property
    def name(self) -> str:
        return self.path.name

    @property
    def files(self) -> OwnFolder:
        return OwnFolder(self.path, WORKING_FILES)

    @property
    def record_file(self) -> Path:
        """The settings that define the study, and the options that it was launched with."""
        return self.path / "study.json"

    @property
    def config_file(self) -> Path:
        """The options of its last launch, for --config."""
        return self.path / "study.toml"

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
        """The test examples with the probabilities of `best`, `reference` and `ensemble`."""
        return self.state / "test.parquet"

    @property
    def model(self) -> Path:
        return self.path / "model"

    @property
    def ensemble(self) -> Path:
        return self.path / "ensemble"

    def model_of(self, role: str) -> Path:
        return self.ensemble if role == "ensemble" else self.model

    def record(self) -> StudyRecord:
        record = StudyRecord.read(self.record_file)
        if record is None:
            raise InputError(f"{self.record_file} is missing. Restore it from a copy, or use another --name.")
        return record

    def update_record(self, stores: Iterable[str] = (), **changes: object) -> StudyRecord:
        """Change fields of study.json. `stores` are added to those that it lists."""
        record = self.record()
        record = record.model_copy(update=changes | {"stores": sorted({*record.stores, *stores})})
        record.write(self.record_file)
        return record

    def result(self) -> StudyResult | None:
        return StudyResult.read(self.result_file)

    def finished_result(self) -> StudyResult:
        result = self.result()
        if result is None:
            raise InputError(f"The study {self.name!r} has no result yet. Run its `study launch` command to the end.")
        return result

    def role(self, model: str | None = None) -> str:
        """`best` or `ensemble`: the model that --model names, or that a command means without it."""
        return self.finished_result().role(model or self.record().settings.default_model)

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
        """Become the study's only writer, and clear away what a killed one left half written."""
        if self.path.exists() and not os.access(self.path, os.W_OK):
            raise InputError(f"{self.path} is read-only, or another user's. Work on a copy of the workspace.")
        self.state.mkdir(parents=True, exist_ok=True)
        lock = self._lock()
        try:
            lock.acquire(timeout=0.5)  # long enough for `study status` to finish looking
        except Timeout:
            raise InputError(f"The study {self.name!r} is already running. Wait for it, or stop it first.") from None
        try:
            self.files.begin()
            yield
        finally:
            lock.release()


class Workspace:
    """The folder that holds studies, feature stores and MLflow's database."""

    def __init__(self, path: Path | str) -> None:
        self.path = Path(path).expanduser().resolve()
        self.stores = self.path / "stores"
        self.deleted = self.path / ".deleted-studies"  # an empty file for each name
        self.evaluations = self.path / "evaluations"
        self.scratch = self.path / "data"
        self.fingerprints = self.path / "fingerprints.json"
        self.mlflow_database = self.path / "mlflow.db"
        self.mlflow_artifacts = self.path / "mlflow-artifacts"

    @property
    def is_in_use(self) -> bool:
        return self.path.is_dir() and os.access(self.path, os.W_OK)

    def create(self) -> None:
        try:
            self.path.mkdir(parents=True, exist_ok=True)
        except (FileExistsError, NotADirectoryError, PermissionError, FileNotFoundError) as error:
            raise InputError(f"--workspace {self.path} cannot be made ({error.strerror}). Name a folder.") from None
        if not os.access(self.path, os.W_OK):
            raise InputError(f"--workspace {self.path} is read-only. Name a folder that you can write to.")

    def study(self, name: str) -> StudyFolder:
        if not NAME_PATTERN.fullmatch(without_accents(name)):
            raise InputError(
                f"{name!r} cannot be a study's --name. Use up to 100 letters, digits, spaces and . _ + -, "
                "starting with a letter or digit."
            )
        stored = (each for each in self.studies() if composed(each.name) == composed(name))
        return next(stored, StudyFolder(self.path / "studies" / composed(name)))

    def studies(self) -> list[StudyFolder]:
        return [StudyFolder(path.parent) for path in sorted(self.path.glob("studies/*/study.json"))]

    def existing_study(self, name: str) -> StudyFolder:
        """The study of this name, or the only one whose name begins so."""
        by_name, name = {composed(study.name): study for study in self.studies()}, composed(name)
        if name not in by_name and name in {composed(path.name) for path in self.deleted.glob("*")}:
            raise InputError(f"The study {name!r} has been deleted. `study status` lists those that remain.")
        if not by_name:
            raise InputError(f"There is no study {name!r}: {self.path} holds none. Check --workspace.")
        matches = [name] if name in by_name else [each for each in by_name if name and each.startswith(name)]
        if not matches:
            raise unknown_name("study", name, by_name)
        if len(matches) > 1:
            raise InputError(f"Several studies begin with {name!r}: {listed(matches)}. Give more of the name.")
        return by_name[matches[0]]
