"""Applying a study's model to new recordings."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from pipelines.datasets.layouts.bids import is_bids_recording
from pipelines.datasets.recording import Recording
from pipelines.errors import InputError
from pipelines.evaluation.applying import szcore_events
from pipelines.evaluation.model import NOTICE
from pipelines.store.location import write_atomically
from study.options import DEFAULT_WORKSPACE, paths_in
from study.tables import write_csv
from study.terminal import say, warn
from study.workflows.inputs import check_writable
from study.workflows.saved_models import find_model
from study.workspace import Workspace

PROBABILITIES, EVENTS = "_probabilities.csv", "_events.tsv"


def _stem(name: str, taken: set[str]) -> str:
    base = stem = "_".join(Path(name).with_suffix("").parts).removesuffix("_eeg")
    while stem.lower() in taken:
        stem = f"{base}-{len(taken) + 1}" if stem == base else f"{stem}_"
    taken.add(stem.lower())
    return stem


def _check_out(out: Path) -> None:
    check_writable(out)
    # Detections get the very name that BIDS gives a recording's annotations.
    for events in sorted(out.glob(f"*{EVENTS}")):
        if not events.with_name(events.name.removesuffix(EVENTS) + PROBABILITIES).exists():
            raise InputError(
                f"--out {out} holds annotations ({events.name}), which detections could overwrite. Name another folder."
            )


def _mirrored(recording: Recording, flat: Path) -> Path | None:
    """Where SzCORE's tools look for a BIDS recording's events: in its own sub-*/ses-*/eeg/, below the output folder."""
    source = recording.signal.files[0] if recording.signal else Path()
    subjects = [depth for depth in (3, 4) if len(source.parts) > depth and source.parts[-depth].startswith("sub-")]
    if not subjects or not is_bids_recording(source):
        return None
    target = flat.parent.joinpath(*source.parts[-subjects[0] : -1], source.stem.rpartition("_")[0] + EVENTS)
    is_ours = not target.exists() or (flat.exists() and flat.read_bytes() == target.read_bytes())
    if is_ours and target.parent.resolve() != source.parent.resolve():
        return target
    warn(f"{target} is left alone, because that is the place of annotations. For a BIDS tree, name another --out.")
    return None


def predict(
    name: str | Path,
    files: Path | str | Sequence[Path | str],
    out: Path | str,
    *,
    model: str | None = None,
    subject: str | None = None,
    trust_code: bool = False,
    workspace: Path | str = DEFAULT_WORKSPACE,
) -> dict[str, Any]:
    """Write each recording's probabilities and SzCORE events to `out`; for Kaggle's clips, one submission file."""
    out = Path(out).expanduser()
    if not (
        paths := paths_in(list(files) if isinstance(files, Iterable) and not isinstance(files, str) else files, "files")
    ):
        raise InputError("No recording was given. Name one or more files after the model.")
    _check_out(out)
    applier = find_model(name, model, Workspace(workspace)).applier(trust_code)
    task, simulated, thresholds = applier.first.task, applier.first.simulated, set()
    listed, submission = [], []
    stems: set[str] = set()
    for recording, table, decision in applier.score_files(paths, subject):
        thresholds.add(decision.threshold)
        if recording.name.lower().endswith(".mat") and task == "prediction":
            submission.append((Path(recording.name).name, table["probability"].mean()))
            continue
        stem = _stem(recording.name, stems)
        entry: dict[str, Any] = {"recording": recording.name, "probabilities": str(out / f"{stem}{PROBABILITIES}")}
        write_csv(Path(entry["probabilities"]), table[["onset", "duration", "probability"]])
        if decision.events is not None:
            events = szcore_events(recording, table, decision.events)
            entry |= {"events": str(out / f"{stem}{EVENTS}"), "seizures": int((events["eventType"] == "sz").sum())}
            content = events.to_csv(sep="\t", index=False, float_format="%.2f", lineterminator="\n")
            if mirrored := _mirrored(recording, Path(entry["events"])):
                write_atomically(mirrored, content)
                entry["bids_events"] = str(mirrored)
            write_atomically(Path(entry["events"]), content)
        listed.append(entry | {"threshold": decision.threshold, "channels": list(recording.channels)})
        say(f"Scored {recording.name}")
    if submission:
        write_csv(out / "submission.csv", pd.DataFrame(submission, columns=["clip", "preictal"]))
    for warning in applier.findings.warnings:
        warn(warning)
    notice = NOTICE + (" This model was trained on simulated data." if simulated else "")
    write_atomically(out / "NOTICE.txt", notice + "\n")
    return {
        "notice": notice,
        "threshold": thresholds.pop() if len(thresholds) == 1 else applier.model.decision.threshold,
        "recordings": listed,
        "submission": str(out / "submission.csv") if submission else None,
        "warnings": list(applier.findings.warnings),
    }
