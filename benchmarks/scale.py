"""A study's time, memory and store size on simulated cohorts of growing length.

    python -m benchmarks.scale [--hours 10 100] [--subjects 10] [--trials 20]

Files are an hour of 23 channels at 256 Hz, and 0.3% of the time is seizure. Each subject has one file with a seizure
and one without, and their other hours are hard links to those. So the page cache serves the signal, and each distinct
file is hashed once: real data of this size would add the time to read it from disk.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path
from typing import Any

import edfio
import pandas as pd

from benchmarks.processes import cost_of
from pipelines.datasets.simulated import Cohort, write_cohort
from pipelines.datasets.simulated.writing import MARKER
from pipelines.metrics.curve import curve_of
from pipelines.protocol.rules import make_protocol
from study.inputs import make_rules, read_dataset
from study.options import Data, Search
from study.workspace import Workspace

HOUR = 3600
SEIZURE_SHARE = 0.003
HOURS_A_SEIZURE = 5
SAMPLES = 10
EXTRA_CHANNELS = ("P7-T7", "T7-FT9", "FT9-FT10", "FT10-T8", "T8-P8")


def _widen(path: Path) -> None:
    """CHB-MIT's files have five more signals than the 18 pairs that a study reads."""
    edf = edfio.read_edf(path, lazy_load_data=False)
    pairs = zip(edf.signals, EXTRA_CHANNELS, strict=False)
    edf.append_signals(
        [edfio.EdfSignal(signal.data, 256, label=name, physical_dimension="uV") for signal, name in pairs]
    )
    edf.write(path)


def write_long_cohort(folder: Path, hours: int, subjects: int) -> Path:
    seizure_files = max(1, round(hours / subjects / HOURS_A_SEIZURE))
    share = SEIZURE_SHARE * hours / subjects / seizure_files
    shape = {"people": subjects, "recordings": 1, "seconds": HOUR}
    ictal = write_cohort(folder / "ictal", Cohort(**shape, seizure_share=share))
    calm = write_cohort(folder / "calm", Cohort(**shape, seizures=0))
    data = folder / "data"
    data.mkdir()
    (data / MARKER).hardlink_to(ictal / MARKER)
    for index, subject in enumerate(sorted(path.name for path in ictal.iterdir() if path.is_dir())):
        (data / subject).mkdir()
        sources = [next((root / subject).glob("*.edf")) for root in (ictal, calm)]
        for source in sources:
            _widen(source)
        seizure = [
            line
            for line in (ictal / subject / f"{subject}-summary.txt").read_text().splitlines()
            if line.startswith("Seizure")
        ]
        lines = []
        for hour in range(hours // subjects + (index < hours % subjects)):
            has_seizure = hour % HOURS_A_SEIZURE == 0 and hour // HOURS_A_SEIZURE < seizure_files
            name = f"{subject}_{hour:03}.edf"
            (data / subject / name).hardlink_to(sources[0 if has_seizure else 1])
            lines += [
                f"File Name: {name}",
                f"Number of Seizures in File: {int(has_seizure)}",
                *seizure * has_seizure,
                "",
            ]
        (data / subject / f"{subject}-summary.txt").write_text("\n".join(lines))
    return data


def _sampled_against_whole(data: Path, workspace: Workspace) -> dict[str, Any]:
    """The test subjects' figures from every second, and from the blocks that searches with several seeds would read."""
    options = Data(data=data)
    dataset = read_dataset(options, workspace)
    whole = pd.read_parquet(workspace.study("scale").test_table).rename(columns={"best": "probability"})
    samples = []
    for seed in range(SAMPLES):
        (cohort,) = make_protocol(dataset, make_rules(options, Search(seed=seed))).populations
        sampled = cohort.examples.merge(whole[["recording", "onset", "probability"]])
        samples.append(curve_of(sampled).ranking_metrics())
    spread = pd.DataFrame(samples).agg(["median", "min", "max"]).to_dict()
    return {"whole": curve_of(whole).ranking_metrics(), "sampled": spread}


def measure(folder: Path, hours: int, subjects: int, trials: int) -> dict[str, Any]:
    data, workspace = write_long_cohort(folder, hours, subjects), Workspace(folder / "workspace")
    options = ["--trials", str(trials), "--data", str(data), "--workspace", str(workspace.path), "--name", "scale"]
    options += ["--set", "steps=200"]  # or the length of training would grow with the data
    cost = cost_of([sys.executable, "-m", "study.launch", "--method", "multiview_cnn", *options])
    result = workspace.study("scale").finished_result().to_dict()
    return {
        "simulated": True,
        "hours": result["dataset"]["seconds"] / HOUR,
        "people": subjects,
        "seizure_share": round(result["dataset"]["seizure_seconds"] / result["dataset"]["seconds"], 4),
        "trials": trials,
        "wall_seconds": round(cost.seconds),
        "seconds": result["seconds"],
        "peak_gb": round(cost.peak_bytes / 1e9, 2),
        "store_mb": round(sum(path.stat().st_size for path in workspace.stores.rglob("*") if path.is_file()) / 1e6),
        **_sampled_against_whole(data, workspace),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--hours", type=int, nargs="+", default=[10, 100])
    parser.add_argument("--subjects", type=int, default=10)
    parser.add_argument("--trials", type=int, default=20)
    options = parser.parse_args()
    if min(options.hours) < options.subjects:
        parser.error("--hours must be at least --subjects, so that everyone has a file")
    for hours in options.hours:
        with tempfile.TemporaryDirectory() as folder:
            print(json.dumps(measure(Path(folder), hours, options.subjects, options.trials)), flush=True)


if __name__ == "__main__":
    main()
