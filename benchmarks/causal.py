"""What being causal costs `invariant_cnn`, and what a stream costs the machine.

    python -m benchmarks.causal cost DATA [--seeds 3] [--windows 31,11]
    python -m benchmarks.causal stream MODEL [--hours 24]

`cost` trains the reference on DATA's CHB-MIT excerpts and healthy subjects. It counts false alarms on the raw sets, and
finds the seizures of Siena, each JOINED to the first minute of its recording. It then does the same within a SIMULATED
ward. A live delay is the one that a stream would have. `stream` pushes SIMULATED signal, a second at a time.
"""

import argparse
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import edfio
import numpy as np
import pandas as pd
import psutil

from pipelines.datasets.channels import BIPOLAR_PAIRS
from pipelines.datasets.simulated.detection import WardCohort, write_cohort
from pipelines.datasets.simulated.normal import normal_eeg
from study import api
from study.options import names

HOUR, RATE = 3600, 256
WARD = WardCohort(8, 1, HOUR, channels=8, sampling_rate=128, seizures=3, seizure_share=0.05, rubs_an_hour=1)


def join_siena(source: Path, folder: Path) -> Path:
    rows = []
    for seizure in sorted(source.glob("*/*b.edf")):
        if (background := seizure.with_name(seizure.name.replace("b.edf", "a.edf"))).exists():
            before, during = map(edfio.read_edf, (background, seizure))
            signals = [
                edfio.EdfSignal(
                    np.r_[a.data, b.data], a.sampling_frequency, label=a.label, physical_dimension=a.physical_dimension
                )
                for a, b in zip(before.signals, during.signals, strict=True)
            ]
            (folder / seizure.parent.name).mkdir(parents=True, exist_ok=True)
            edfio.Edf(signals).write(folder / seizure.parent.name / seizure.name)
            rows.append((seizure.name, before.duration, during.duration))
    pd.DataFrame(rows, columns=["file", "onset", "duration"]).to_csv(folder / "seizures.csv", index=False)
    return folder


def costs(folder: Path, data: Path, windows: list[int], seed: int) -> Iterator[dict[str, Any]]:
    real = {"Siena, JOINED": [join_siena(data / "siena-excerpts", folder / "joined")]}
    real["raw sets"] = [data / "raw-adults", data / "raw-children"]
    ward, new = (write_cohort(folder / f"ward-{each}", replace(WARD, seed=2 * seed + each)) for each in (0, 1))
    for training, tests in (([data / "chbmit-excerpts", data / "healthy"], real), ([ward], {"SIMULATED": [new]})):
        for causal, window in [(False, windows[0]), *((True, each) for each in windows)]:
            search = api.Search(seed=seed, causal=causal, set=(f"window_seconds={window}",))
            name = api.launch("invariant_cnn", 1, data=api.Data(data=training), search=search, workspace=folder)["name"]
            wait = 0 if causal else 1 + (api.load_model(name, workspace=folder).lag_seconds or 0)
            for title, paths in tests.items():
                figures = api.evaluate(name, api.Data(data=paths), workspace=folder)["metrics"]
                delay = figures["median_delay_seconds"]
                row = {
                    "data": title,
                    "causal": causal,
                    "window": window,
                    "live_delay": None if delay is None else delay + wait,
                }
                yield row | {each: figures[each] for each in ("seizures", "seizures_found", "false_alarms", "hours")}


def stream(model: str, hours: int) -> None:
    live = api.load_model(model).stream(RATE, BIPOLAR_PAIRS)
    seconds = np.split(normal_eeg(np.random.default_rng(0), len(BIPOLAR_PAIRS), HOUR * RATE, RATE), HOUR, axis=1)
    for hour in range(1, hours + 1):
        began = time.process_time()
        rows = sum(len(live.push(each)) for each in seconds)
        share, megabytes = (time.process_time() - began) / HOUR, psutil.Process().memory_info().rss / 1e6
        print(f"SIMULATED hour {hour}: {rows} rows, {share:.2%} of a core, {megabytes:.1f} MB", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("action", choices=("cost", "stream"))
    parser.add_argument("source")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--windows", type=lambda text: list(map(int, names(text))), default=[31, 11])
    parser.add_argument("--hours", type=int, default=24)
    options, rows = parser.parse_args(), list[dict[str, Any]]()
    if options.action == "stream":
        stream(options.source, options.hours)
        return
    for seed in range(options.seeds):
        with tempfile.TemporaryDirectory() as folder:
            rows += costs(Path(folder), Path(options.source).resolve(), options.windows, seed)
        means = pd.DataFrame(rows).groupby(["data", "causal", "window"]).mean()
        print(f"Means over {seed + 1} seeds", means.round(1).to_string(), sep="\n", flush=True)


if __name__ == "__main__":
    main()
