"""The table that ends a launch."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from study.commands.shared import cell, print_table

GROUPS = {"person": "people", "file": "files (people are not known)", "seizure or hour": "seizures or hours"}


def _protocol_line(protocol: Mapping[str, Any]) -> str:
    if protocol["leaky"]:
        return "LEAKY: random windows put the same people on both sides, so these figures are inflated."
    test = protocol["test"]
    if protocol["nested"]:
        return f"Each of {len(test)} {GROUPS[protocol['group']]} was tested once, by a search that never saw it."
    listed = f": {', '.join(test)}" if len(test) <= 8 else ""
    return f"Tested on {len(test)} {GROUPS[protocol['group']]} that the search never saw{listed}."


def print_closing(result: Mapping[str, Any], workspace: Path) -> None:
    from pipelines.evaluation.intervals import FEW_PEOPLE
    from pipelines.evaluation.metrics import PREDICTION_METRICS

    dataset, trials, best, protocol = (result[name] for name in ("dataset", "trials", "best", "protocol"))
    mark = " (simulated)" if dataset["simulated"] and dataset["name"] != "simulated" else ""
    print(f"\n{result['method']} on {dataset['name']} data{mark}, {result['task']}")
    print(f"{trials['complete']} trials complete, {trials['pruned']} stopped early, {trials['failed']} failed.")
    print(_protocol_line(protocol), end="\n\n")
    roles = {"Reference": result["reference"], f"Best (trial {best['trial']})": best}
    if "test" in result.get("split_by_person", {}):
        roles["Best, by person"] = result["split_by_person"]
    columns = [(f"{title}\n{side}", entry[side]) for title, entry in roles.items() for side in ("validation", "test")]
    shown = [name for name in best["test"] if any(figures.get(name) is not None for _, figures in columns)]
    print_table(["", *dict(columns)], [[name, *(figures.get(name) for _, figures in columns)] for name in shown])
    print()
    if result["task"] == "prediction":
        print_table(
            ["test", *PREDICTION_METRICS],
            [[person, *(row[name] for name in PREDICTION_METRICS)] for person, row in best["by_person"].items()],
        )
        print()
    if interval := best["test_intervals"]["auroc"]:
        print(f"Test AUROC {cell(best['test']['auroc'])}, 95% interval {cell(interval[0])} to {cell(interval[1])}.")
        if 0 < len(best["by_person"]) < FEW_PEOPLE:
            print(f"With {len(best['by_person'])} people, that interval is rough and likely too narrow.")
    for name, reason in best["undefined"]["test"].items():
        print(f"No test {name}: {reason}")
    if "error" in result["reference"]:
        print(f"The reference failed: {result['reference']['error']}")
    if protocol["times_tested"] > 1:
        print(f"This test side has now been used {protocol['times_tested']} times.")
    settings = (
        f"{name}={value:.3g}" if isinstance(value, float) else f"{name}={value}"
        for name, value in best["params"].items()
    )
    print(f"Best settings: {', '.join(settings)}")
    print(f"Report: {workspace / 'studies' / result['name'] / 'report.html'}")
