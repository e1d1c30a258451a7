"""Replay whole search policies on recorded fits, over many splits and seeds.

    python -m benchmarks.replay record --tables DIR --name NAME [--data PATH] [--annotations CSV] [--configurations N]
    python -m benchmarks.replay run --tables DIR [--datasets A,B] [--policies tpe,default] [--trials 5,10,20] [--json]
    python -m benchmarks.replay starts --tables DIR --datasets A,B [--count 4]

`record` fits each configuration on five folds of a dataset, by default the simulated cohort. It can be stopped and
resumed. `run` makes each fold the test set in turn, searches on the others with each seed, and gives the test AUROC
against the time spent fitting. `starts` prints the configurations that did best, for a YAML file's `starts`.
All three take --methods.
"""

import argparse
import json
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

import optuna
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.replay.search import TableSplit, replay
from benchmarks.replay.starts import choose_starts
from benchmarks.replay.tables import EXAMPLES, RecordedFits, record
from pipelines.datasets.options import DataOptions
from pipelines.errors import InputError
from pipelines.hashing import derived_seed
from pipelines.spaces.loading import load_space
from study.analysis.markup import number, span
from study.analysis.paired import mean_interval
from study.commands.tables import print_table
from study.options import names
from study.search.search_queue import SearchPolicy

PAPERS = ("multiview_cnn", "multiview_conva", "multiview_ssda", "context_fusion", "multiview_tsk", "robust_sae")
POLICIES = {
    "default": SearchPolicy(),
    "no-starts": SearchPolicy(),
    "no-racing": SearchPolicy(racing=False),
    "tpe": SearchPolicy("tpe"),
    "random": SearchPolicy("random"),
}
SPLIT = ["dataset", "test_fold"]


def outcomes(options: argparse.Namespace) -> Iterator[dict[str, Any]]:
    for dataset in options.datasets:
        for method in options.methods:
            table, space = RecordedFits.read(options.tables / dataset / method), load_space(method)
            if len(table.configurations) < max(options.trials):
                raise InputError(
                    f"{dataset}/{method} has {len(table.configurations)} configurations, fewer than --trials."
                )
            for fold in range(table.seconds.shape[1]):
                split = TableSplit(table, fold)
                for policy in options.policies:
                    searched = space.model_copy(update={"starts": ()}) if policy == "no-starts" else space
                    for seed in range(options.seeds):
                        place = {
                            "dataset": dataset,
                            "method": method,
                            "test_fold": fold,
                            "policy": policy,
                            "seed": seed,
                        }
                        own_seed = derived_seed(fold, seed)  # or every test set would meet the same random trials
                        for outcome in replay(split, searched, POLICIES[policy], own_seed, options.trials):
                            yield place | asdict(outcome)


def summary(runs: pd.DataFrame, baseline: str) -> list[dict[str, Any]]:
    """Means by policy and budget: for each method, each dataset, and all. Gains are paired, with 95% t intervals.

    An interval is over the test sets, after seeds and methods are averaged, since only new subjects are new evidence.
    """
    keys = [*SPLIT, "method", "seed", "trials"]
    theirs = runs[runs["policy"] == baseline].set_index(keys)["recommended"].rename("baseline")
    runs = runs.join(theirs, on=keys).dropna()
    runs = runs.assign(
        over_baseline=runs["recommended"] - runs["baseline"], over_reference=runs["recommended"] - runs["reference"]
    )
    means = ["seconds", "members", "reference", "best", "recommended", "over_reference", "over_baseline"]
    rows = []
    for part, chosen in [*runs.groupby("method"), *runs.groupby("dataset"), ("all", runs)]:
        for (trials, policy), same in chosen.groupby(["trials", "policy"]):
            by_split = same.groupby(SPLIT)[means].mean()
            rows.append(
                {"part": part, "trials": int(trials), "policy": policy, "test_sets": len(by_split)}
                | by_split.mean().to_dict()
                | {f"{name}_interval": mean_interval(by_split[name]) for name in means[-3:]}
            )
    return rows


def run(options: argparse.Namespace) -> None:
    with threadpool_limits(1):
        runs = pd.DataFrame(outcomes(options))
    rows = summary(runs, options.policies[0])
    if options.json:
        print(json.dumps({"summary": rows, "runs": json.loads(runs.to_json(orient="records"))}))
        return
    columns = ["", "trials", "policy", "fitting (s)", "reference", "best", "recommended", "over reference"]
    print_table(
        [*columns, f"over {options.policies[0]}"],
        [
            [row[name] for name in ("part", "trials", "policy")]
            + [number(row[name]) for name in ("seconds", "reference", "best", "recommended")]
            + [
                f"{number(row[name], '+')} ({span(row[f'{name}_interval'], '+')})"
                for name in ("over_reference", "over_baseline")
            ]
            for row in rows
        ],
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("action", choices=("record", "run", "starts"))
    parser.add_argument("--tables", type=Path, required=True)
    parser.add_argument("--methods", type=names, default=PAPERS)
    parser.add_argument("--name", default="simulated")
    parser.add_argument("--data", type=lambda path: Path(path).resolve())
    parser.add_argument("--annotations", type=lambda path: Path(path).resolve())
    parser.add_argument("--configurations", type=int, default=40)
    parser.add_argument("--datasets", type=names, help="by default all that are recorded")
    parser.add_argument("--policies", type=names, default=("tpe", "default"), help=f"of {', '.join(POLICIES)}")
    parser.add_argument("--trials", type=lambda text: list(map(int, names(text))), default=(5, 10, 20))
    parser.add_argument("--seeds", type=int, default=5, help="how many, from 0")
    parser.add_argument("--count", type=int, default=4)
    parser.add_argument("--json", action="store_true")
    options = parser.parse_args()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    recorded = [path.parent.name for path in sorted(options.tables.glob(f"*/{EXAMPLES}"))]
    options.datasets = options.datasets or recorded
    try:
        if options.action == "record":
            data = DataOptions(data=options.data, annotations=options.annotations)
            record(options.tables / options.name, data, list(map(load_space, options.methods)), options.configurations)
        elif not recorded or not set(options.datasets) <= set(recorded) or not set(options.policies) <= set(POLICIES):
            parser.error(f"--datasets must be among those recorded, {recorded}, and --policies among {list(POLICIES)}")
        elif options.action == "run":
            run(options)
        else:
            for method in options.methods:
                tables = [RecordedFits.read(options.tables / dataset / method) for dataset in options.datasets]
                print(
                    f"{method}:",
                    *map(json.dumps, choose_starts(load_space(method), tables, options.count)),
                    sep="\n  - ",
                )
    except InputError as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
