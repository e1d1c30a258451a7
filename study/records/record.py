"""What every stored JSON file has in common."""

import json
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from pipelines.errors import InputError
from pipelines.ownership import OwnFolder

STUDY_FORMAT = 1
ConfidenceInterval = list[float]


def omitted_if_none() -> Any:
    """The default of a field whose key is written only when it has a value."""
    return Field(None, exclude_if=lambda value: value is None)


def _stored_key(field: str) -> str:
    """The keys keep the words of release 0.1.0."""
    return field.replace("by_subject", "by_person").replace("operating_points", "decisions")


class Record(BaseModel):
    """A JSON object with known keys."""

    model_config = ConfigDict(frozen=True, alias_generator=_stored_key, serialize_by_alias=True, validate_by_name=True)

    def to_dict(self) -> dict[str, Any]:
        """As it is stored, printed by --json and returned by the API."""
        return self.model_dump(mode="json")


class RecordFile(Record):
    """A record that is a whole file, and says which format it has."""

    format: int = STUDY_FORMAT

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), indent=2, allow_nan=False) + "\n"

    def write(self, path: Path) -> None:
        OwnFolder(path.parent).write({path.name: self.to_json()})

    @classmethod
    def read(cls, path: Path) -> Self | None:
        """The file's record, or None if there is no file."""
        try:
            content = json.loads(path.read_bytes())
            version = int(content["format"])
            if version <= STUDY_FORMAT:
                return cls.model_validate(content)
        except FileNotFoundError:
            return None
        except ValidationError as error:
            problem = f"{'.'.join(map(str, error.errors()[0]['loc']))}: {error.errors()[0]['msg']}"
        except (ValueError, KeyError, TypeError) as error:
            problem = str(error)
        else:
            raise InputError(f"{path} has format {version}, and this version reads up to {STUDY_FORMAT}. Upgrade it.")
        raise InputError(f"{path} is damaged ({problem}). Restore it from a copy, or use another --name.")
