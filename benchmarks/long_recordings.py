"""What the baseline and the mining of false alarms do on long SIMULATED recordings.

    python -m benchmarks.long_recordings [--method invariant_cnn] [--seeds 3]

A study of the reference is run on ten subjects of four waking hours, in which a hand rubs the electrodes once an
hour. Its model then scores six new subjects of four hours, in each of three conditions.
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import pandas as pd

from pipelines.datasets.simulated.detection import WardCohort, write_cohort
from study import api

HOUR = 3600
TRAINING = WardCohort(
    people=10, recordings=1, seconds=4 * HOUR, channels=8, sampling_rate=128, seizures=4, seizure_share=0.012
)
CONDITIONS = {
    "waking, with rubbing": replace(TRAINING, rubs_an_hour=1),
    "asleep for three hours": replace(TRAINING, asleep=(HOUR // 2, 7 * HOUR // 2)),
    "gain tripled halfway": replace(TRAINING, gain_change=(2 * HOUR, 3)),
}
SEARCHES = {
    "neither": api.Search(set=("baseline=none",), no_mining=True),
    "baseline": api.Search(set=("baseline=subject",), no_mining=True),
    "baseline and mining": api.Search(set=("baseline=subject",)),
}


def measure(folder: Path, method: str, seed: int) -> list[dict[str, object]]:
    data = write_cohort(folder / "training", replace(TRAINING, rubs_an_hour=1, seed=2 * seed))
    new = {
        name: write_cohort(folder / f"new-{number}", replace(cohort, people=6, seed=2 * seed + 1))
        for number, (name, cohort) in enumerate(CONDITIONS.items())
    }
    rows = []
    for model, search in SEARCHES.items():
        study = api.launch(method, 1, data=data, search=replace(search, seed=seed), workspace=folder / "workspace")
        for condition, path in new.items():
            metrics = api.evaluate(study["name"], path, workspace=folder / "workspace")["metrics"]
            figures = {name: metrics[name] for name in ("event_sensitivity", "false_alarms_per_day")}
            rows.append({"condition": condition, "model": model, **figures})
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--method", default="invariant_cnn")
    parser.add_argument("--seeds", type=int, default=3)
    options, rows = parser.parse_args(), []
    for seed in range(options.seeds):
        with tempfile.TemporaryDirectory() as folder:
            rows += measure(Path(folder), options.method, seed)
    table = pd.DataFrame(rows).groupby(["condition", "model"], sort=False).agg(["mean", "min", "max"])
    print("SIMULATED", table.round(2).to_string(), sep="\n")


if __name__ == "__main__":
    main()
