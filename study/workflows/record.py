"""study.json: the settings that define a study, and the options that repeat it."""

import re
import shlex
import time
import uuid
from collections.abc import Iterator, Mapping
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from pipelines.errors import InputError
from pipelines.hashing import digest
from pipelines.spaces.space import Space
from study.options import Cluster, Data, Search
from study.workflows.inputs import absolute
from study.workflows.setting import Setting
from study.workspace import STUDY_FORMAT, StudyFolder, write_json


def defining_settings(space: Space, setting: Setting, metric: str, max_false_alarms: float | None) -> dict[str, Any]:
    """Whatever would make earlier trials incomparable with new ones."""
    rules = asdict(setting.rules)
    times = rules.pop("times")
    recordings = setting.dataset.recordings
    return {
        "method": space.name,
        "class": space.target,
        "code": space.source and digest(space.source),
        "parameters": {
            name: parameter.model_dump(mode="json", exclude={"sensitivity"}, exclude_defaults=True)
            for name, parameter in space.parameters.items()
        },
        "dataset": setting.dataset.name,
        "recordings": len(recordings),
        "channels": len(recordings[0].channels),
        "data_fingerprint": setting.fingerprint,
        "metric": metric,
        "max_false_alarms": None if max_false_alarms is None else float(max_false_alarms),
        **rules,
        "test_subjects": list(rules["test_subjects"]),
        **({"prediction_seconds": times} if setting.rules.task == "prediction" else {}),
    }


def default_name(settings: Mapping[str, Any]) -> str:
    method = re.sub(r"\W+", "_", settings["method"])[:60]
    return f"{method}-{settings['dataset']}-{digest(settings, length=6)}"


def flattened(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in settings.items():
        if isinstance(value, Mapping):
            yield from flattened(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value


def differences(before: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    old, new = dict(flattened(before)), dict(flattened(now))
    return [
        f"{name} was {old.get(name)!r}, now {new.get(name)!r}" for name in old | new if old.get(name) != new.get(name)
    ]


def _command(method: str, trials: int, *groups: Data | Search | Cluster) -> str:
    words = ["study", "launch", "--method", method, "--trials", str(trials)]
    for group in groups:
        for field in fields(group):
            value, flag = getattr(group, field.name), f"--{field.name.replace('_', '-')}"
            if value is True:
                words.append(flag)
            elif field.name == "set":
                words += [word for setting in value for word in (flag, setting)]
            elif value != field.default:
                words += [flag, ",".join(value) if isinstance(value, list | tuple) else str(value)]
    return shlex.join(words)


def _plain(options: Data | Search) -> dict[str, Any]:
    paths = ("data", "annotations", "space")
    return {name: str(absolute(value)) if value and name in paths else value for name, value in asdict(options).items()}


def stored_options(record: Mapping[str, Any]) -> tuple[Data, Search]:
    data, search = record["data"], record["search"]
    paths = {name: Path(data[name]) for name in ("data", "annotations") if data[name]}
    return Data(**data | paths), Search(**search | {"set": tuple(search["set"])})


def check_unchanged(folder: StudyFolder, settings: Mapping[str, Any], storage: str | None) -> None:
    earlier = folder.record()
    if earlier is None:
        return
    if changed := differences(earlier["settings"], settings):
        raise InputError(
            f"The study {folder.name!r} was started with other settings: {'; '.join(changed)}. "
            "Repeat its settings to go on with it, or choose another --name."
        )
    if storage != earlier["storage"]:
        option = f"--storage {earlier['storage']}" if earlier["storage"] else "no --storage"
        raise InputError(
            f"The study {folder.name!r} keeps its folds with {option}. Repeat that, or choose a new --name."
        )


def update_record(folder: StudyFolder, **changes: Any) -> dict[str, Any]:
    record = folder.record() or {"format": STUDY_FORMAT, "id": uuid.uuid4().hex, "created": time.time(), "stores": []}
    stores = sorted({*record["stores"], *changes.pop("stores", ())})
    record |= changes | {"stores": stores}
    write_json(folder.record_file, record)
    return record


def launch_fields(
    method: str, trials: int, space: Space, data: Data, search: Search, cluster: Cluster
) -> dict[str, Any]:
    """`cluster` holds only the options that change the study."""
    return {
        "trials": trials,
        "command": _command(method, trials, data, search, cluster),
        "storage": cluster.storage,
        "space": space.model_dump(mode="json"),
        "data": _plain(data),
        "search": _plain(search),
    }
