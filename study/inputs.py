"""Checking a user's options and turning them into a dataset and rules."""

import math
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest
from numbers import Integral, Real
from pathlib import Path
from typing import Any, get_args

from pipelines.datasets.combining import load_together
from pipelines.datasets.findings import listed
from pipelines.datasets.load import MontageFor, load_dataset
from pipelines.datasets.options import DataOptions, check_task
from pipelines.datasets.recording import Dataset
from pipelines.datasets.subject_table import Attributes, default_table, joined, read_attributes
from pipelines.errors import InputError, unknown_name
from pipelines.metrics.scores import EVENT_METRICS, OBJECTIVES
from pipelines.protocol.clips import PredictionTimes
from pipelines.protocol.rules import RULES_VERSION, Rules
from pipelines.protocol.segments import scatters_examples
from pipelines.protocol.splits import OUTER_FOLDS
from pipelines.store.fingerprints import with_dropouts
from pipelines.store.location import Location
from pipelines.text import composed, without_accents
from study.machines.joined_ray import check_head_answers
from study.machines.local_ray import usable_cores
from study.options import Cluster, Data, SamplerName, Search, SplitName, dataset_option_parts, names, paths_in
from study.terminal import warn
from study.workspace import Workspace

SPLITS = get_args(SplitName)
MOST_FOLDS = 16 * OUTER_FOLDS


def absolute(path: object) -> Path | None:
    return next(iter(paths_in(path, "space")), None)


def at_least(option: str, value: float, lowest: float) -> None:
    if not (math.isfinite(value) and value >= lowest):
        raise InputError(f"--{option} is {value:g}. Give {lowest:g} or more.")


def check_writable(out: Path) -> None:
    """Refuse an --out that is not a writable folder and could not be made one."""
    existing = next(path for path in (out, *out.parents) if path.exists())
    if not (existing.is_dir() and os.access(existing, os.W_OK)):
        raise InputError(
            f"--out {out} cannot be written, because {existing} is not a writable folder. Name one that is."
        )


def as_data(data: Data | Path | str | Sequence[Path | str]) -> Data:
    """A path, or several, may stand for the options that name it."""
    if isinstance(data, Data):
        return data
    if not isinstance(data, str | os.PathLike | list | tuple) or data in ([], ()):
        raise InputError(f"data must be a study.api.Data or a path, and not {type(data).__name__}.")
    return Data(data=data)


def check_types(search: Search = Search(), cluster: Cluster = Cluster()) -> None:
    for name, value, kind in (("search", search, Search), ("cluster", cluster, Cluster)):
        if not isinstance(value, kind):
            raise InputError(f"{name} must be a study.api.{kind.__name__}, and not {type(value).__name__}.")


def data_options(data: Data) -> DataOptions:
    """Those of one dataset."""
    check_task(data.task)
    roots, tables = paths_in(data.data, "data"), paths_in(data.annotations, "annotations")
    if len(roots) > 1:
        raise InputError("This command takes one --data. Run it for each dataset.")
    if len(tables) > 1:
        raise InputError("--annotations is given more often than --data. Join a dataset's tables into one.")
    return DataOptions(
        data=next(iter(roots), None),
        dataset=data.dataset,
        annotations=next(iter(tables), None),
        subjects=names(data.subjects),
        channels=names(data.channels),
        sampling_rate=data.sampling_rate,
        seizure_labels=names(data.seizure_labels),
        table_times=data.table_times,
        default_duration=data.default_duration,
        bonn_sets=data.bonn_sets,
        skip_bad=data.skip_bad,
        task=data.task,
    )


def dataset_names(data: Data) -> tuple[str, ...]:
    """What the user calls each dataset. Several are called after their folders by default."""
    roots, given = paths_in(data.data, "data"), tuple(map(composed, names(data.dataset_name)))
    if given and len(given) != max(len(roots), 1):
        raise InputError(f"--dataset-name has {len(given)} names for {max(len(roots), 1)} --data. Give one for each.")
    if wrong := [name for name in given if not re.fullmatch(r"\w[\w. -]{0,29}", without_accents(name))]:
        raise InputError(f"--dataset-name {wrong[0]!r} cannot be used. Give up to 30 letters, digits, spaces and . _ -")
    if not given and len(roots) > 1:
        given = tuple(re.sub(r"[^\w.-]+", "_", root.resolve().name).strip(".")[:30] or "data" for root in roots)
    if len({name.casefold() for name in given}) < len(given):
        raise InputError(f"Two datasets have one name ({', '.join(given)}). Name them with --dataset-name A,B.")
    return given


def _folder_name(root: Path) -> str:
    name = composed(os.path.normpath(root if root.is_dir() else root.parent).rpartition(os.sep)[2])
    return (
        "".join(each if re.match(r"[\w. -]|$", without_accents(each)) else "_" for each in name).strip(". -")[:30]
        or "data"
    )


def _with_own_options(data: Data, dataset: str) -> Data:
    """--annotations comes first, since it may give the new place of a table that has moved."""
    own: dict[str, Any] = {
        option: value for name, option, value in map(dataset_option_parts, data.dataset_option) if name == dataset
    }
    for option, valid in (("table_times", ("elapsed", "clock")), ("skip_bad", ("true", "false"))):
        if option in own and own[option] not in valid:
            raise unknown_name(f"{option} in --dataset-option", own[option], valid)
    if "default_duration" in own:
        if not re.fullmatch(r"\d+(\.\d*)?", own["default_duration"]):
            raise InputError(f"default_duration in --dataset-option is {own['default_duration']!r}. Give seconds.")
        own["default_duration"] = float(own["default_duration"])
    own |= {"skip_bad": own["skip_bad"] == "true"} if "skip_bad" in own else {}
    own |= {"annotations": data.annotations} if data.annotations else {}
    return replace(data, **own, dataset_option=())


def _options_of_each(data: Data) -> dict[str, DataOptions]:
    roots, tables = paths_in(data.data, "data"), paths_in(data.annotations, "annotations")
    for option in ("dataset", "seizure_labels", "bonn_sets"):
        if getattr(data, option):
            raise InputError(
                f"--{option.replace('_', '-')} describes one dataset, and there are {len(roots)}. Give it as "
                f"--dataset-option NAME.{option}=VALUE, or under [[datasets]] in a --config file."
            )
    inside = {root: table for table in tables for root in roots if table.is_relative_to(root)}
    if len(inside) != len(tables) != len(roots):
        raise InputError(
            "It is not clear whose --annotations these are. Give one for each --data, in the same order, or put each "
            "table in its dataset's folder."
        )
    own = inside if len(inside) == len(tables) else dict(zip(roots, tables, strict=True))
    return {
        name: data_options(_with_own_options(replace(data, data=root, annotations=own.get(root), subjects=None), name))
        for name, root in zip(dataset_names(data), roots, strict=True)
    }


def read_dataset(data: Data, workspace: Workspace, montage_for: MontageFor | None = None) -> Dataset:
    called = dataset_names(data)
    for name, _, _ in map(dataset_option_parts, data.dataset_option):
        if len(called) < 2:
            raise InputError("--dataset-option is for several datasets. With one, give the option's own flag.")
        if name not in called:
            raise unknown_name("dataset in --dataset-option", name, called)
    if len(called) > 1:
        dataset = load_together(_options_of_each(data), names(data.subjects), workspace.scratch, montage_for)
    else:
        dataset = load_dataset(data_options(data), workspace.scratch, montage_for)
        if called or dataset.name == "files":
            dataset = replace(dataset, name=called[0] if called else _folder_name(paths_in(data.data, "data")[0]))
    if any(recording.clip for recording in dataset.recordings) and prediction_times(data) != PredictionTimes():
        raise InputError("These clips were published already cut. Leave out the options that set prediction's lengths.")
    memo = workspace.fingerprints if workspace.is_in_use else None  # describing data makes no workspace
    return replace(dataset, recordings=with_dropouts(dataset.recordings, memo))


def subject_attributes(data: Data, dataset: Dataset) -> Attributes:
    """From --subject-table, or else from each dataset's own table. A fault in one that nobody named only warns."""
    subjects, tables = dataset.subjects, []
    for path in (given := paths_in(data.subject_table, "subject_table")):
        tables.append(read_attributes(path, subjects))
        if not tables[-1]:
            raise InputError(f"--subject-table {path} says nothing of these subjects: {listed(subjects)}.")
    for name, root in zip_longest(dataset_names(data), () if given else paths_in(data.data, "data")):
        if root and (found := default_table(root)):
            try:
                tables.append(
                    read_attributes(found, [each for each in subjects if dataset.origins.get(each, name) == name])
                )
            except InputError as error:
                warn(f"There are no figures by the columns of {found.name}. {error}")
    return joined(tables)


def prediction_times(data: Data) -> PredictionTimes:
    at_least("clip-minutes", data.clip_minutes, 0.5)
    at_least("preictal-minutes", data.preictal_minutes, data.clip_minutes)
    at_least("horizon-minutes", data.horizon_minutes, 0)
    # Any nearer, and the same signal would be both pre-ictal and inter-ictal.
    at_least("interictal-hours", data.interictal_hours, (data.preictal_minutes + data.horizon_minutes) / 60)
    minutes = (data.preictal_minutes, data.horizon_minutes, 60 * data.interictal_hours, data.clip_minutes)
    return PredictionTimes(*(round(60 * value) for value in minutes))


def make_rules(data: Data, search: Search, version: int = RULES_VERSION) -> Rules:
    """Check the options that shape the protocol, and fill in their defaults."""
    predicting = data.task == "prediction"
    split = search.split or ("within-subject" if predicting else "subject")
    if split not in SPLITS:
        raise unknown_name("--split", split, SPLITS)
    if not 2 <= search.folds <= MOST_FOLDS:
        raise InputError(f"--folds is {search.folds}. Give 2 to {MOST_FOLDS}.")
    background = search.background_minutes if search.background_minutes is not None else 600 if predicting else 30
    at_least("background-minutes", background, 1)
    times = prediction_times(data) if predicting else PredictionTimes()
    subjects = tuple(sorted(names(search.test_subjects)))
    if (gap := search.gap_hours) is not None:
        at_least("gap-hours", gap, 0)
        if split != "within-subject":
            raise InputError(f"--gap-hours belongs to --split within-subject, and the split is {split}. Leave it out.")
    if search.causal and predicting:
        raise InputError("--causal is for detection. A prediction model never reads past its clip. Leave it out.")
    nested = search.nested or split == "dataset"
    rules = Rules(data.task, split, search.folds, search.seed, subjects, nested, float(background), times, version, gap)
    no_mining = search.no_mining or search.preset is not None  # no paper mines
    return replace(rules, no_mining=no_mining, causal=search.causal)


def check_search(search: Search) -> None:
    """The options that shape no protocol."""
    from optuna.samplers import BaseSampler

    if isinstance(search.sampler, str) and search.sampler not in get_args(SamplerName):
        hint = " A study that was given a sampler in Python goes on only from Python." * search.sampler.endswith(
            "Sampler"
        )
        raise InputError(f"{unknown_name('--sampler', search.sampler, get_args(SamplerName))}{hint}")
    if not isinstance(search.sampler, str | BaseSampler):
        raise InputError(
            f"sampler must be a name or an Optuna sampler, as TPESampler() is, and not {search.sampler!r}."
        )
    if not isinstance(search.repeats, Integral) or search.repeats < 1:
        raise InputError(f"--repeats is {search.repeats!r}. Give a whole number of 1 or more.")
    for option, limit in (("max-megabytes", search.max_megabytes), ("max-scoring-seconds", search.max_scoring_seconds)):
        if limit is not None and not (isinstance(limit, Real) and 0 < float(limit) < math.inf):
            raise InputError(f"--{option} is {limit!r}. Give a number above 0.")


def search_metric(search: Search, rules: Rules) -> str:
    """The metric that the search maximises."""
    metric = search.metric or ("auroc" if rules.task == "prediction" else "auprc")
    if metric not in OBJECTIVES:
        raise unknown_name("--metric", metric, OBJECTIVES)
    if search.max_false_alarms is not None:
        at_least("max-false-alarms", search.max_false_alarms, 0)
    if (metric in EVENT_METRICS or search.max_false_alarms is not None) and not has_events(rules):
        option = f"--metric {metric}" if metric in EVENT_METRICS else "--max-false-alarms"
        raise InputError(
            f"{option} needs events, so it needs --task detection and a split that keeps seconds together."
        )
    return metric


def has_events(rules: Rules) -> bool:
    return rules.task == "detection" and not scatters_examples(rules.split)


def timeout_seconds(timeout: str | float | None) -> float | None:
    if timeout is None:
        return None
    match = re.fullmatch(r"(\d+\.?\d*)\s*(s|m|min|h|)", str(timeout).strip().lower())
    if match is None or float(match[1]) == 0:
        raise InputError(f"--timeout is {timeout!r}. Give seconds, or a time such as 90s, 10m or 2h.")
    return float(match[1]) * {"m": 60, "min": 60, "h": 3600}.get(match[2], 1)


def storage_location(storage: str | None) -> Location | None:
    if storage is None:
        return None
    storage = str(storage).removeprefix("file://")
    if "://" not in storage:
        return Location(str(Path(storage).expanduser().resolve()))
    if not re.fullmatch(r"s3://[^/@?]+(/[^@?]*)?", storage):
        raise InputError("--storage must be a folder or s3://bucket/prefix, with credentials in the environment.")
    return Location(storage.rstrip("/"))


def check_cluster_options(options: Cluster) -> None:
    if not options.cpus_per_trial > 0:
        raise InputError(f"--cpus-per-trial is {options.cpus_per_trial:g}. Give a number above 0.")
    gpus = options.gpus_per_trial
    if gpus is not None and not (0 <= gpus <= 1 or (gpus > 1 and float(gpus).is_integer())):
        raise InputError(f"--gpus-per-trial is {gpus:g}. Give 0, a fraction of one, or a whole number.")
    if options.parallel_trials is not None and options.parallel_trials < 1:
        raise InputError(f"--parallel-trials is {options.parallel_trials}. Give 1 or more.")
    if options.address is None and options.cpus_per_trial > usable_cores():
        raise InputError(
            f"--cpus-per-trial is {options.cpus_per_trial:g}, but this machine has {usable_cores()} cores."
        )
    if options.wait_for_nodes is not None and not options.wait_for_nodes >= 0:
        raise InputError(f"--wait-for-nodes is {options.wait_for_nodes:g}. Give 0 or more seconds.")
    for option, value in (("--address", options.address), ("--dask-scheduler", options.dask_scheduler)):
        if value is not None and options.storage is None:
            raise InputError(f"{option} needs --storage: a folder that every node shares, or s3://bucket/prefix.")
    if options.address not in (None, "auto"):
        check_head_answers(str(options.address))
