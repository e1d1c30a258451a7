"""Several datasets as one: each is read by its own layout, and its subjects and recordings get its name in front."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from pipelines.datasets.findings import Findings
from pipelines.datasets.folders import absolute
from pipelines.datasets.load import MontageFor, Reading, dataset_of, read_entries
from pipelines.datasets.options import DataOptions
from pipelines.datasets.recording import Dataset
from pipelines.datasets.selection import shared_channels, usual_rate
from pipelines.datasets.simulated.writing import is_simulated
from pipelines.datasets.source import Entry
from pipelines.datasets.subjects import choose_subjects
from pipelines.errors import InputError


def _named(dataset: str, reading: Reading, findings: Findings) -> list[Entry]:
    if reading.layout == "kaggle":
        raise InputError(
            f"{reading.root} holds Kaggle's clips, which cannot be combined with other data. Give it alone."
        )
    if not reading.entries:
        raise InputError(f"{reading.root} holds no recording that can be read as {reading.layout}. Check --data.")
    if not any(entry.labelled for entry in reading.entries):
        raise InputError(
            f"The recordings in {reading.root} carry no seizure labels. Put a seizures.csv there, or give one with "
            "--annotations. If they have no seizures, list each file in it with no times."
        )
    findings.adopt(reading.findings, dataset)
    if all(entry.subject == entry.name for entry in reading.entries):
        findings.warn(f"{dataset} names no subjects, so each of its files counts as a subject.")
    return [
        replace(each, name=f"{dataset}/{each.name}", subject=f"{dataset}/{each.subject}") for each in reading.entries
    ]


def _chosen(entries: Sequence[Entry], subjects: Sequence[str]) -> Iterator[str]:
    """A subject may be named without their dataset, and is then chosen in each that has them."""
    own_names = {entry.subject: entry.subject.partition("/")[2] for entry in entries}
    for name in subjects:
        meant = () if name in own_names else choose_subjects(own_names.values(), [name])
        yield from (subject for subject, own in own_names.items() if subject == name or own in meant)


def _lowest_rate(readings: Sequence[Reading]) -> float:
    """Raising a rate would leave an empty band, by which a model could tell the datasets apart."""
    return min(
        usual_rate(each.entries, shared_channels([entry.source for entry in each.entries if entry.source], Findings()))
        for each in readings
    )


def load_together(
    parts: Mapping[str, DataOptions], subjects: Sequence[str], scratch: Path, montage_for: MontageFor | None = None
) -> Dataset:
    """`parts` are by name, and agree in task, channels and rate. `subjects` choose among those that their own leave."""
    options = next(iter(parts.values()))
    readings = {name: read_entries(each, absolute(scratch)) for name, each in parts.items()}
    findings = Findings(all(each.skip_bad for each in parts.values()))
    entries = [entry for name, reading in readings.items() for entry in _named(name, reading, findings)]
    if chosen := set(_chosen(entries, subjects)):
        others = {entry.name for entry in entries if entry.subject not in chosen}
        entries = [entry for entry in entries if entry.subject in chosen]
        findings.doubts = [doubt for doubt in findings.doubts if doubt.recording not in others]
    options = replace(options, sampling_rate=options.sampling_rate or _lowest_rate(list(readings.values())))
    dataset = dataset_of(Reading(next(iter(readings.values())).root, "files", entries, findings), options, montage_for)
    return replace(
        dataset,
        name="+".join(parts),
        simulated=any(is_simulated(reading.root) for reading in readings.values()),
        origins={subject: subject.partition("/")[0] for subject in dataset.subjects},
    )
