"""Small recordings for tests, and the same ones laid out three ways."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import edfio
import numpy as np

from pipelines.datasets.load import load_dataset
from pipelines.datasets.options import DataOptions

RATE = 128
MORNING = datetime(2001, 2, 3, 9)


def load(data, **options):
    """For layouts that need no scratch folder."""
    return load_dataset(DataOptions(data, **options), Path(data).parent / "scratch")


def samples_of(recording):
    return recording.signal.read(0, recording.samples)


def noise(seconds=20, rate=RATE, seed=0):
    """Whole microvolts, which `write_edf` stores exactly."""
    return np.random.default_rng(seed).integers(-200, 200, round(seconds * rate)).astype(float)


def write_edf(path, signals=None, rate=RATE, start=MORNING, annotations=None, unit="uV", patient=None, seconds=20):
    """`signals` maps labels to samples, or to (samples, rate). One digital step is one unit."""
    kind, signal_kind = (edfio.Bdf, edfio.BdfSignal) if path.suffix == ".bdf" else (edfio.Edf, edfio.EdfSignal)
    ranges = {"physical_range": (-32768, 32767), "digital_range": (-32768, 32767)}
    stored = [
        signal_kind(
            *(value if isinstance(value, tuple) else (value, rate)), label=label, physical_dimension=unit, **ranges
        )
        for label, value in (signals or {"Fp1": noise(seconds, rate)}).items()
    ]
    path.parent.mkdir(parents=True, exist_ok=True)
    kind(
        stored,
        patient=patient,
        recording=edfio.Recording(startdate=start.date()),
        starttime=start.time(),
        annotations=None if annotations is None else [edfio.EdfAnnotation(*event) for event in annotations],
    ).write(path)
    return path


@dataclass(frozen=True)
class _Original:
    case: str
    run: int
    electrodes: dict
    seizures: list

    @property
    def start(self):
        return MORNING + timedelta(hours=10 * self.run)

    def pairs(self, labels):
        ends = [("FP1", "F7"), ("F7", "T7"), ("T7", "P7"), ("P7", "O1")]
        return {label: self.electrodes[a] - self.electrodes[b] for label, (a, b) in zip(labels, ends, strict=True)}


def _originals(subjects, seconds):
    for subject in range(1, subjects + 1):
        for run in (1, 2):
            electrodes = {
                name: noise(seconds, seed=[subject, run, index])
                for index, name in enumerate(["FP1", "F7", "T7", "P7", "O1"])
            }
            seizures = [(10 + subject, 18 + subject), (40, 47)] if run == 1 else []
            for onset, end in seizures:
                electrodes["F7"][onset * RATE : end * RATE] += np.rint(
                    400 * np.sin(np.arange((end - onset) * RATE) / 4)
                )
            yield _Original(f"chb{subject:02d}", run, electrodes, seizures)


def write_three_layouts(folder, subjects=6, seconds=60):
    """Two recordings a subject, each layout with its own channel spellings. Returns DataOptions by layout."""
    table = ["File name;Seizure start (s);Seizure end (s)"]
    for original in _originals(subjects, seconds):
        _write_chbmit(folder / "chbmit" / original.case, original)
        _write_bids(folder / "bids" / f"sub-{original.case}", original)
        # Referential, with the old names and in another order, so the pairs have to be derived.
        old = {"T7": "T3", "P7": "T5"}
        referential = {
            f"EEG {old.get(name, name).title()}-REF": row for name, row in reversed(original.electrodes.items())
        }
        name = f"{original.case} day {original.run}.bdf"
        write_edf(folder / "files" / original.case / name, referential | {"ECG": noise(seconds)}, start=original.start)
        table += [f"{name};{onset},0;{end},0" for onset, end in original.seizures]
    (folder / "seizures.csv").write_text("\n".join(table), encoding="utf-8-sig")
    pairs = ("FP1-F7", "F7-T7", "T7-P7", "P7-O1")
    return {
        "chbmit": DataOptions(folder / "chbmit"),
        "bids": DataOptions(folder / "bids"),
        "files": DataOptions(folder / "files", annotations=folder / "seizures.csv", channels=pairs),
    }


def _write_chbmit(folder, original):
    name = f"{original.case}_{original.run:02d}.edf"
    write_edf(folder / name, original.pairs(["FP1-F7", "F7-T7", "T7-P7", "P7-O1"]), start=original.start)
    lines = [f"File Name: {name}", f"File Start Time: {original.start:%H:%M:%S}"]
    lines.append(f"Number of Seizures in File: {len(original.seizures)}")
    for onset, end in original.seizures:
        lines += [f"Seizure Start Time: {onset} seconds", f"Seizure End Time: {end} seconds"]
    with (folder / f"{original.case}-summary.txt").open("a") as summary:
        summary.write("\n".join(lines) + "\n\n")


def _write_bids(folder, original):
    stem = f"{folder.name}_task-monitoring_run-{original.run}"
    # The header's clock is blanked, as anonymisers do; the time is in scans.tsv.
    write_edf(folder / "eeg" / f"{stem}_eeg.edf", original.pairs(["Fp1-F7", "F7-T3", "T3-T5", "T5-O1"]))
    rows = [f"{onset}.00\t{end - onset}.00\tsz_foc_a" for onset, end in original.seizures] or ["0.00\t20.00\tbckg"]
    (folder / "eeg" / f"{stem}_events.tsv").write_text("\n".join(["onset\tduration\teventType", *rows]) + "\n")
    with (folder / f"{folder.name}_scans.tsv").open("a") as scans:
        scans.write(
            "filename\tacq_time\n" * (original.run == 1) + f"eeg/{stem}_eeg.edf\t{original.start.isoformat()}\n"
        )
