"""Whether a budget of false alarms holds on new SIMULATED subjects, and how many seizures it costs.

    python -m benchmarks.budget [--cohorts 20]

Each cohort has a study of a small multiview_cnn on six subjects of a whole day, who sleep, and rub their electrodes
about four times a day. Its model then scores three new subjects of a day. Two channels at 32 Hz keep that affordable.
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from pipelines.datasets.simulated.detection import WardCohort, write_cohort
from pipelines.metrics.operating_curve import point_within
from study import api

HOUR = 3600
BUDGETS = (1, 2, 5)
SMALL = ("window_seconds=10", "depth=1", "filters=16", "stream_width=16", "shared_width=32", "optimizer=adam")
COHORT = WardCohort(
    people=6,
    recordings=4,
    seconds=6 * HOUR,
    channels=2,
    sampling_rate=32,
    seizure_share=0.005,
    seizures=2,
    seizure_strength=0.8,
    asleep=(HOUR, 3 * HOUR),
    rubs_an_hour=1 / 6,
)


def measure(folder: Path, seed: int) -> list[dict[str, Any]]:
    data = write_cohort(folder / "training", replace(COHORT, seed=2 * seed))
    new = write_cohort(folder / "new", replace(COHORT, people=3, seed=2 * seed + 1))
    study = api.launch("multiview_cnn", 1, data=data, search=api.Search(seed=seed, set=SMALL), workspace=folder)
    found = api.evaluate(study["name"], new, workspace=folder)
    validation, test = found["operating_curve"].values()
    by_threshold = {point["threshold"]: point for point in test}
    points = {budget: by_threshold[point_within(validation, budget)["threshold"]] for budget in BUDGETS}
    return [{"budget": budget, **point} for budget, point in (points | {float("inf"): found["metrics"]}).items()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cohorts", type=int, default=20)
    options, rows = parser.parse_args(), []
    for seed in range(options.cohorts):
        with tempfile.TemporaryDirectory() as folder:
            rows += measure(Path(folder), seed)
        table = pd.DataFrame(rows).eval("kept = false_alarms_per_day <= budget")
        summary = table.groupby("budget").agg(
            kept=("kept", "sum"),
            mean_rate=("false_alarms_per_day", "mean"),
            highest_rate=("false_alarms_per_day", "max"),
            seizures_found=("event_sensitivity", "mean"),
            median_delay=("median_delay_seconds", "median"),
        )
        print(f"SIMULATED, {seed + 1} cohorts", summary.round(2).to_string(), sep="\n", flush=True)


if __name__ == "__main__":
    main()
