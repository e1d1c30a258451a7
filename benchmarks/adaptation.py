"""What `export --all-subjects` and `adapt` do to a CHB-MIT model at other places.

    python -m benchmarks.adaptation DATA [--method invariant_cnn] [--trials 5] [--seeds 5] [--draws 2]

DATA holds chbmit-excerpts, siena-excerpts and raw-adults. For each seed there is a study. Its model is adapted on
some subjects that are drawn at random, and the old and the new model are evaluated on the others.
"""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from study import api

FIGURES = ("sensitivity", "specificity", "event_sensitivity", "false_alarms", "auroc")
# The dataset, how many of its subjects are adapted on, and whether the networks are trained on.
ADAPTATIONS = (("raw-adults", 4, False), ("siena-excerpts", 3, False), ("siena-excerpts", 3, True))


def measure(folder: Path, options: argparse.Namespace, seed: int) -> Iterator[dict[str, Any]]:
    def figures(model: Path | str, data: api.Data) -> dict[str, Any]:
        metrics = api.evaluate(model, data, workspace=folder)["metrics"]
        return {name: metrics[name] for name in FIGURES}

    shared = api.describe(options.data / "siena-excerpts", workspace=folder)["channels"]
    channels = None if options.method == "invariant_cnn" else ",".join(shared)
    source, search = api.Data(data=options.data / "chbmit-excerpts", channels=channels), api.Search(seed=seed)
    name = api.launch(options.method, options.trials, data=source, search=search, workspace=folder)["name"]
    api.export(name, folder / "tested", workspace=folder)
    api.export(name, folder / "everyone", all_subjects=True, workspace=folder)
    models = {"study": name, "export": folder / "tested", "export --all-subjects": folder / "everyone"}
    for title, model in models.items():
        yield {"case": "all Siena", "model": title, **figures(model, api.Data(data=options.data / "siena-excerpts"))}
    for dataset, count, fine_tune in ADAPTATIONS:
        root, case = options.data / dataset, f"{count} of {dataset}{', --fine-tune' * fine_tune}"
        for draw in range(options.draws):
            subjects = np.random.default_rng([seed, draw]).permutation(
                list(api.describe(root, workspace=folder)["people"])
            )
            own, others = (api.Data(data=root, subjects=",".join(each)) for each in np.split(subjects, [count]))
            change = api.adapt(name, own, folder / "adapted", fine_tune=fine_tune, workspace=folder)["change"]
            before = figures(name, others)
            after = before if change == "none" else figures(folder / "adapted", others)
            yield {"case": case, "model": "before", **before}
            yield {"case": case, "model": "after", **after, "changed": float(change != "none")}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--method", default="invariant_cnn")
    parser.add_argument("--trials", type=int, default=5)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--draws", type=int, default=2)
    options, rows = parser.parse_args(), list[dict[str, Any]]()
    for seed in range(options.seeds):
        with tempfile.TemporaryDirectory() as folder:
            rows += measure(Path(folder), options, seed)
        means = pd.DataFrame(rows).groupby(["case", "model"], sort=False).mean()
        print(f"Means over {seed + 1} seeds", means.round(3).to_string(), sep="\n", flush=True)


if __name__ == "__main__":
    main()
