"""The protocol of Yuan 2018: 3 s windows a second apart, trimmed to equal classes, and split 4 to 1 at random."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.in_memory import fit, frames_of, protocol_of
from benchmarks.papers.plan import Plan, Tables, title
from pipelines.evaluation.fitting import checked_probabilities
from pipelines.evaluation.protocol import Rules
from pipelines.spaces.loading import load_space
from study.analysis.markup import Table
from study.machines.local_ray import usable_cores

DRAWS = 10
WINDOW_SECONDS = 3


def balanced_sides(examples: pd.DataFrame, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    # At a recording's ends a window slides inwards and equals its neighbour's, which the paper's windows never do.
    reach = WINDOW_SECONDS // 2
    whole = examples[examples["second"].between(examples["first"] + reach, examples["last"] - 1 - reach)]
    trimmed = whole.groupby("label").sample(whole["label"].value_counts().min(), random_state=seed)
    test = trimmed.sample(frac=0.2, random_state=seed)
    return trimmed.drop(test.index).sort_index(), test.sort_index()


def accuracy(plan: Plan) -> Tables:
    space, rows = load_space("context_fusion"), []
    tuned = plan.launch(space.name, plan.trials, plan.data, split="random-windows")["best"]["params"]
    configurations = {
        "Reference": space.reference(),
        "Tuned, with the paper's 3 s window": tuned | {"window_seconds": WINDOW_SECONDS},
        f"Tuned, with its own {tuned['window_seconds']} s window": tuned,
    }
    with tempfile.TemporaryDirectory() as scratch:
        (cohort,) = protocol_of(plan.data, Rules(), Path(scratch)).cohorts
        frames = frames_of(cohort, space.views(configurations.values(), cohort.montage), usable_cores())
    for name, params in configurations.items():
        shares = []
        for seed in range(DRAWS):
            training, test = balanced_sides(cohort.examples, seed)
            called = checked_probabilities(fit(space, params, cohort, frames, training, seed), frames, test) >= 0.5
            shares.append(np.mean(called == test["label"]))
        rows.append([name, f"{np.mean(shares):.1%}", f"{min(shares):.1%} to {max(shares):.1%}"])
    text = f"Accuracy of context_fusion on {len(test)} balanced random windows (LEAKY), {DRAWS} draws"
    yield "balanced", Table(title(text, plan.data), ["Configuration", "Mean", "Range"], rows)
