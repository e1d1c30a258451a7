"""Applying a study's model to new recordings."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from pipelines.datasets.annotations.detections import EVENTS, PROBABILITIES
from pipelines.datasets.findings import listed
from pipelines.datasets.layouts.bids import is_bids_recording
from pipelines.datasets.load import open_recordings
from pipelines.datasets.recording import Recording
from pipelines.errors import InputError
from pipelines.models.model import NOTICE
from pipelines.models.predictor import Scored
from pipelines.models.szcore_entry import events_text, szcore_events
from pipelines.ownership import OwnFolder
from pipelines.store.fingerprints import fingerprint_files, source_files
from study.inputs import check_writable
from study.options import DEFAULT_WORKSPACE, Paths, paths_in
from study.tables import csv_text
from study.terminal import say, warn
from study.workflows.load_model import load_model

SUBMISSION = "submission.csv"


def _stem(name: str, taken: set[str]) -> str:
    base = stem = "_".join(Path(name).with_suffix("").parts).removesuffix("_eeg")
    while stem.lower() in taken:
        stem = f"{base}-{len(taken) + 1}" if stem == base else f"{stem}_"
    taken.add(stem.lower())
    return stem


def _check_free(out: OwnFolder, names: Sequence[str], recordings: Mapping[str, str]) -> None:
    """Outputs are replaced only by those of the same recordings: two patients' files often have one name."""
    out.check(names, ", or name another --out. Release 0.2.0 kept no record of what it wrote")
    for name in names:
        if (earlier := out.written(name)) and not set(earlier.get("recordings", {"": ""}).values()) <= {
            *recordings.values()
        }:
            raise InputError(
                f"{out.path / name} holds the output for another recording ({listed(earlier.get('recordings', ()))}). "
                "Name another --out, or give both recordings in one command."
            )


def _mirrored(recording: Recording, out: OwnFolder) -> str | None:
    """Where SzCORE's tools look for a BIDS recording's events: in its own sub-*/ses-*/eeg/, below the output folder."""
    source = recording.signal.files[0] if recording.signal else Path()
    subjects = [depth for depth in (3, 4) if len(source.parts) > depth and source.parts[-depth].startswith("sub-")]
    if not subjects or not is_bids_recording(source):
        return None
    name = "/".join((*source.parts[-subjects[0] : -1], source.stem.rpartition("_")[0] + EVENTS))
    if not out.objection(name) and (out.path / name).parent.resolve() != source.parent.resolve():
        return name
    warn(f"{out.path / name} is left alone, being the place of annotations. For a BIDS tree, name another --out.")
    return None


def _write(out: OwnFolder, stem: str, scored: Scored, origin: dict[str, Any]) -> dict[str, Any]:
    """Write one recording's outputs, and return its entry of the result."""
    recording, table, operating_point, baseline = scored
    entry: dict[str, Any] = {"recording": recording.name, "probabilities": str(out.path / f"{stem}{PROBABILITIES}")}
    files = {f"{stem}{PROBABILITIES}": csv_text(table.filter(["onset", "duration", "probability", "calibrated"]))}
    read: dict[str, Any] = {"without_signal": list(map(list, recording.without_signal))}
    read |= {"baseline": baseline} if baseline else {}
    if operating_point.events is not None:
        events = szcore_events(recording, table, operating_point.events)
        seizures = events.loc[events["eventType"] == "sz", ["onset", "duration"]].to_numpy().tolist()
        entry |= {"events": str(out.path / f"{stem}{EVENTS}"), "seizures": len(seizures) if len(table) else None}
        files[f"{stem}{EVENTS}"] = events_text(events)
        entry["event_rule"] = operating_point.events.to_json()
        origin = origin | {"seizures": seizures}
        if mirrored := _mirrored(recording, out):
            _check_free(out, [mirrored], origin["recordings"])
            files[mirrored], entry["bids_events"] = files[f"{stem}{EVENTS}"], str(out.path / mirrored)
    out.write(files, origin | read)
    return entry | {"threshold": operating_point.threshold, "channels": list(recording.channels)} | read


def predict(
    name: str | Path,
    files: Path | str | Sequence[Path | str],
    out: Path | str,
    *,
    model: str | None = None,
    max_false_alarms: float | None = None,
    subject: str | None = None,
    baseline: Paths = None,
    calibrated: bool = False,
    trust_code: bool = False,
    workspace: Path | str = DEFAULT_WORKSPACE,
) -> dict[str, Any]:
    """Write each recording's probabilities and SzCORE events to `out`; for Kaggle's clips, one submission file.

    `baseline` names quiet EEG of their subject, for a model that reads a baseline.
    """
    out = Path(out).expanduser()
    if not (
        paths := paths_in(list(files) if isinstance(files, Iterable) and not isinstance(files, str) else files, "files")
    ):
        raise InputError("No recording was given. Name one or more files after the model.")
    check_writable(out)
    predictor = load_model(
        name,
        model=model,
        max_false_alarms=max_false_alarms,
        calibrated=calibrated,
        trust_code=trust_code,
        workspace=workspace,
    )
    folder = OwnFolder(out)
    recordings = predictor.open(open_recordings(paths), subject)
    quiet = open_recordings(paths_in(baseline, "baseline"))
    hashes, taken = fingerprint_files(recordings, None), set[str]()
    # As `sha256sum` prints it for a recording of one file.
    contents = {each.name: "+".join(hashes[path] for path in source_files(each)) for each in recordings}
    clips = {
        name: each
        for name, each in contents.items()
        if name.lower().endswith(".mat") and predictor.model.task == "prediction"
    }
    stems = {name: _stem(name, taken) for name in contents if name not in clips}
    for each, stem in stems.items():
        _check_free(
            folder,
            [stem + PROBABILITIES, *[stem + EVENTS] * bool(predictor.model.operating_point.events)],
            {each: contents[each]},
        )
    _check_free(folder, [SUBMISSION] if clips else [], clips)
    origin = {"model": predictor.summary}
    entries, submission, thresholds = [], [], set()
    baselines: dict[str, list[str]] = {}
    for scored in predictor.score_each(recordings, quiet):
        recording, table, operating_point, _ = scored = scored._replace(table=predictor.with_calibrated(scored.table))
        thresholds.add(operating_point.threshold)
        if recording.name in clips:
            baselines |= {recording.name: scored.baseline} if scored.baseline else {}
            submission.append((Path(recording.name).name, table["calibrated" if calibrated else "probability"].mean()))
            continue
        own = origin | {"recordings": {recording.name: contents[recording.name]}}
        entries.append(_write(folder, stems[recording.name], scored, own))
        say(f"Scored {recording.name}")
    if submission:
        table = pd.DataFrame(submission, columns=["clip", "preictal"])
        folder.write(
            {SUBMISSION: csv_text(table)},
            origin | {"recordings": clips} | ({"baseline": baselines} if baselines else {}),
        )
    for warning in predictor.findings.warnings:
        warn(warning)
    notice = NOTICE + (" This model was trained on simulated data." if predictor.model.simulated else "")
    if objection := folder.objection("NOTICE.txt"):
        warn(f"{objection}, so it is left as it is.")
    elif "study" not in (folder.written("NOTICE.txt") or {}):  # an export's says more
        folder.write({"NOTICE.txt": notice + "\n"})
    return {
        "notice": notice,
        "model": predictor.summary,
        "threshold": thresholds.pop() if len(thresholds) == 1 else predictor.model.operating_point.threshold,
        "recordings": entries,
        "submission": str(out / SUBMISSION) if submission else None,
        "warnings": [*predictor.model.operating_point.budget_warnings(), *predictor.findings.warnings],
    }
