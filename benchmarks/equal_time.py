"""The test score of the model that this product, and each script of `rivals.py`, hands over after equal times.

    python -m benchmarks.equal_time live [--data PATH] [--minutes 1,2,4,8 | --trials 200] [--seeds 3] [--out CSV]
    python -m benchmarks.equal_time replay --table DIR --live CSV [--starts-from DIR] [--minutes 1,2,4,8] [--seeds 3]

`live` launches a study with each timeout, and the rivals get as long as that whole launch took. With --trials, each
takes as long as it needs. `replay` runs all three on a table from `benchmarks.replay record`, with each fold as the
test set, and charges them the overheads of the live runs. --starts-from is another hospital's table, on which the
starting configurations are then chosen.
"""

import argparse
import itertools
import math
import tempfile
from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path

import optuna
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.live_contestants import Row, run_rival, run_study
from benchmarks.problem import Problem
from benchmarks.replay.contestants import Overhead, replayed_scores
from benchmarks.replay.search import TableSplit
from benchmarks.replay.starts import choose_starts
from benchmarks.replay.tables import RecordedFits
from benchmarks.rival_trials import CONTESTANTS, RIVALS
from pipelines.hashing import derived_seed
from pipelines.spaces.loading import load_space
from study.analysis.markup import span
from study.analysis.paired import mean_interval
from study.machines.local_ray import usable_cores
from study.options import names


def live(options: argparse.Namespace) -> Iterator[Row]:
    limits = [("--trials", options.trials)] if options.trials else [("--timeout", 60 * m) for m in options.minutes]
    for seed in range(options.seeds):
        with tempfile.TemporaryDirectory() as root:

            def problem(seed: int = seed, root: str = root) -> Problem:
                return Problem(options.method, options.data, seed, Path(tempfile.mkdtemp(dir=root)))

            runs = {"study": [run_study(problem(), limit) for limit in limits]}
            times = [math.inf if options.trials else row["seconds"] for row in runs["study"]]
            runs |= {name: run_rival(name, problem(), options.trials, times) for name in options.rivals}
        for name, rows in runs.items():
            for (_, limit), row in zip(limits, rows, strict=True):
                yield {"limit": limit, "contestant": name, "seed": seed} | row


def replay(options: argparse.Namespace) -> Iterator[Row]:
    table, space = RecordedFits.read(options.table), load_space(options.method)
    if options.starts_from:
        starts = choose_starts(space, [RecordedFits.read(options.starts_from)], len(space.starts))
        space = space.model_copy(update={"starts": tuple(map(space.nearest, starts))})
    overheads = pd.read_csv(options.live).groupby("contestant")[[each.name for each in fields(Overhead)]].mean()
    times = [60 * minutes for minutes in options.minutes]
    for fold in range(table.seconds.shape[1]):
        split = TableSplit(table, fold)
        for seed, name in itertools.product(range(options.seeds), ("study", *options.rivals)):
            # Each test set has seeds of its own, or the rivals would draw the same first trials for all.
            arguments = (derived_seed(fold, seed), usable_cores(), Overhead(**overheads.loc[name]), times)
            with threadpool_limits(1):
                scores = replayed_scores(name, split, space, *arguments)
            for minutes, score in zip(options.minutes, scores, strict=True):
                yield {"minutes": minutes, "contestant": name, "test_set": fold, "seed": seed, "auroc": score}


def leads(replayed: pd.DataFrame) -> pd.DataFrame:
    """Mean scores, and this product's leads. An interval is over test sets, since only new subjects are evidence."""
    by_test_set = replayed.pivot_table("auroc", ["minutes", "test_set"], "contestant")
    table = by_test_set.groupby("minutes").mean()[[name for name in CONTESTANTS if name in by_test_set]]
    for rival in table.columns.drop("study"):
        differences = (by_test_set["study"] - by_test_set[rival]).groupby("minutes")
        table[f"over {rival}"] = [f"{own.mean():+.3f} ({span(mean_interval(own), '+')})" for _, own in differences]
    return table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("action", choices=("live", "replay"))
    parser.add_argument("--method", default="multiview_cnn")
    parser.add_argument("--minutes", type=lambda text: list(map(float, names(text))), default=(1, 2, 4, 8))
    parser.add_argument("--trials", type=int)
    parser.add_argument("--seeds", type=int, default=3, help="how many, from 0")
    parser.add_argument("--rivals", type=names, default=RIVALS)
    for name in ("--data", "--table", "--live", "--starts-from", "--out"):
        parser.add_argument(name, type=lambda path: Path(path).resolve())
    options, rows = parser.parse_args(), []
    if not set(options.rivals) <= set(RIVALS) or (options.action == "replay" and not (options.table and options.live)):
        parser.error(f"--rivals must be among {RIVALS}, and replay needs --table and --live")
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    for row in live(options) if options.action == "live" else replay(options):
        rows.append(row)
        if options.out:
            pd.DataFrame(rows).to_csv(options.out, index=False)
    table = pd.DataFrame(rows)
    summary = table.drop(columns="seed").groupby(["limit", "contestant"]).median() if "limit" in table else leads(table)
    print(summary.round(3).to_string())


if __name__ == "__main__":
    main()
