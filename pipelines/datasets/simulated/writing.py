"""Writing simulated signals in the layouts of the public datasets."""

from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipelines.datasets.channels import BIPOLAR_PAIRS
from pipelines.datasets.recording import Interval

MARKER = "SIMULATED"
_FIRST_MORNING = datetime(2000, 1, 1, 9)


class SimulatedFile(NamedTuple):
    start: int  # seconds after the subject's first recording began
    microvolts: NDArray[np.float32]
    seizures: Sequence[Interval]


def mark_simulated(folder: Path, cohort: object) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    (folder / MARKER).write_text(f"These recordings are simulated, not from patients.\n{cohort!r}\n")


def is_simulated(path: Path) -> bool:
    """Also true of one subject's folder and of one file."""
    return any((folder / MARKER).is_file() for folder in (path, *path.parents[:2]))


def write_chbmit_case(folder: Path, files: Iterable[SimulatedFile], rate: int) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    lines = [f"Data Sampling Rate: {rate} Hz", "*" * 25]
    for number, (start, microvolts, seizures) in enumerate(files, 1):
        name = f"{folder.name}_{number:02d}.edf"
        began = _FIRST_MORNING + timedelta(seconds=start)
        _write_edf(folder / name, microvolts, rate, began)
        lines += [
            "",
            f"File Name: {name}",
            f"File Start Time: {began:%H:%M:%S}",
            f"File End Time: {began + timedelta(seconds=microvolts.shape[1] / rate):%H:%M:%S}",
            f"Number of Seizures in File: {len(seizures)}",
        ]
        for onset, end in seizures:
            lines += [f"Seizure Start Time: {onset:.0f} seconds", f"Seizure End Time: {end:.0f} seconds"]
    (folder / f"{folder.name}-summary.txt").write_text("\n".join(lines) + "\n")


def _write_edf(path: Path, microvolts: NDArray[np.float32], rate: int, began: datetime) -> None:
    import edfio

    digital = np.clip(np.rint(microvolts * 10), -32767, 32767).astype(np.int16)
    signals = [
        edfio.EdfSignal.from_digital(
            row,
            rate,
            label=label,
            physical_dimension="uV",
            physical_range=(-3276.7, 3276.7),
            digital_range=(-32767, 32767),
        )
        for label, row in zip(BIPOLAR_PAIRS, digital, strict=False)
    ]
    edfio.Edf(signals, recording=edfio.Recording(startdate=began.date()), starttime=began.time()).write(path)


def write_kaggle_clip(
    folder: Path, state: str, number: int, microvolts: NDArray[np.float32], rate: float, sequence: int | None
) -> None:
    from scipy.io import savemat

    struct = {
        "data": np.clip(np.rint(microvolts), -32767, 32767).astype(np.int16),
        "data_length_sec": round(microvolts.shape[1] / rate),
        "sampling_frequency": float(rate),
        "channels": np.array(BIPOLAR_PAIRS[: len(microvolts)], dtype=object),
    }
    if sequence is not None:
        struct["sequence"] = sequence
    folder.mkdir(parents=True, exist_ok=True)
    savemat(folder / f"{folder.name}_{state}_segment_{number:04d}.mat", {f"{state}_segment_{number}": struct})
