"""Whether a machine has this very package and shares the storage."""

import contextlib
import hashlib
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path

import pipelines
import study
from pipelines.errors import InputError, StudyError
from pipelines.store.location import Location

Inspection = Callable[[], str | None]


def package_identity() -> str:
    """The version, and a hash of the source: two checkouts of one version may still compute different things."""
    source = hashlib.sha256()
    for package in (pipelines, study):
        for path in sorted(Path(package.__path__[0]).rglob("*.py")):
            source.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{study.__version__} (source {source.hexdigest()[:8]})"


def _reason(error: BaseException) -> str:
    cause = error.__cause__ or error
    return str(getattr(cause, "strerror", None) or cause)


def storage_problem(storage: str, marker: str) -> str | None:
    folder = Location(storage) / marker
    try:
        if (folder / "driver").read() is None:
            return f"does not see what this machine wrote to --storage {storage}. Use a folder on every node, or s3://."
        (folder / uuid.uuid4().hex).write(b"node")
    except (OSError, StudyError) as error:
        return f"cannot use --storage {storage} ({_reason(error)}). Give it the same access as this machine has."
    return None


@contextlib.contextmanager
def marked_storage(storage: Location) -> Iterator[str]:
    """The name of a folder in the storage that only machines which really share it can see."""
    marker = f".check-{uuid.uuid4().hex}"
    try:
        (storage / marker / "driver").write(b"driver")
    except (OSError, StudyError) as error:
        advice = "Check the bucket, AWS_ENDPOINT_URL and the keys" if storage.is_remote else "Name a writable folder"
        raise InputError(f"--storage {storage} cannot be written to ({_reason(error)}). {advice}.") from None
    try:
        yield marker
    finally:
        with contextlib.suppress(OSError, StudyError):
            (storage / marker).remove()


def make_inspection(storage: Location | None, marker: str) -> Inspection:
    """A function to run on a node. It returns what is wrong, as the end of a sentence about that node."""
    expected, address = package_identity(), storage and str(storage)

    # A nested function travels as code, so it also runs where the package is absent.
    def inspect() -> str | None:
        try:
            from study.machines import inspection

            found = inspection.package_identity()
        except Exception as error:
            return f"cannot import seizure-study ({type(error).__name__}: {error}). Install {expected} there."
        if found != expected:
            return f"has seizure-study {found}, but this machine has {expected}. Install the same one everywhere."
        return inspection.storage_problem(address, marker) if address else None

    return inspect
