"""How many good trials the pruner loses, and how many fits it saves, on SIMULATED scores.

    python -m benchmarks.pruning [--searches 40] [--trials 200]

A trial's score on each of five folds is its true quality, plus the fold's difficulty, plus noise of deviation 0.03.
The qualities spread by each of several deviations. A trial "would have led" if its mean over all folds is the best
so far, and "would have been among the leaders" if it is above the mean of the ten best.
"""

import argparse

import numpy as np
import pandas as pd

from study.search.journal import Configuration, FoldReport, TrialRecord
from study.search.racing import FEWEST_LEADERS, LEADERS, PairedPruner

FOLDS, NOISE = 5, 0.03
SPREADS = (0.01, 0.03, 0.1)


def simulate(spread: float, trials: int, seed: int) -> pd.DataFrame:
    """A row for each trial that the pruner could judge."""
    random = np.random.default_rng(seed)
    pruner, difficulty, complete, rows = PairedPruner("score"), random.normal(0, 0.1, FOLDS), list[float](), []
    for number in range(trials):
        order = np.roll(range(FOLDS), -number)
        scores = (random.normal(0.5, spread) + difficulty + random.normal(0, NOISE, FOLDS))[order]
        reports = [
            FoldReport(int(fold), {"score": scores[: step + 1].mean()}, {"score": scores[step]}, 1, 1, "", "")
            for step, fold in enumerate(order)
        ]
        fits = next((count for count in range(1, FOLDS) if pruner.should_prune(number, reports[:count])), FOLDS)
        score, leaders = float(scores.mean()), sorted(complete)[-LEADERS:]
        if len(leaders) >= FEWEST_LEADERS:
            rows.append({"fits": fits, "leads": score > leaders[-1], "among": score > np.mean(leaders)})
        if fits == FOLDS:
            complete.append(score)
            pruner.add(TrialRecord("", number, "complete", Configuration({"n": number}), score, reports, None, 0, 0))
    return pd.DataFrame(rows)


def losses(spread: float, trials: int, searches: int) -> dict[str, float]:
    table = pd.concat(simulate(spread, trials, seed) for seed in range(searches))
    pruned = table["fits"] < FOLDS
    return {
        "lost, of those that would have led": pruned[table["leads"]].mean(),
        "of those among the leaders": pruned[table["among"]].mean(),
        "fits a trial": table["fits"].mean(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--searches", type=int, default=40)
    parser.add_argument("--trials", type=int, default=200)
    options = parser.parse_args()
    table = pd.DataFrame({spread: losses(spread, options.trials, options.searches) for spread in SPREADS}).T
    print("SIMULATED", table.rename_axis("spread").round(3).to_string(), sep="\n")


if __name__ == "__main__":
    main()
