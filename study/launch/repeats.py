"""Training and testing a study's final models again with other seeds."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd

from pipelines.metrics.scores import reported
from study.launch.fit import Selections
from study.launch.held_out import Tested
from study.records.result import Figures, Repeats


def with_seed(selections: Selections, role: str, repeat: int) -> Selections:
    """The recommended model as `best`, and the reference. Their trials and weights stay as the search chose them."""
    chosen = {"best": selections[role]} | {name: own for name, own in selections.items() if name == "reference"}
    return {
        name: replace(
            own, trials=[replace(each, configuration=replace(each.configuration, repeat=repeat)) for each in own.trials]
        )
        for name, own in chosen.items()
    }


def figures_of(tested: Sequence[Mapping[str, Tested]], role: str) -> Figures:
    return reported([(own[role].predictions, own[role].operating_point) for own in tested])[0]


def summarised(runs: Sequence[Figures]) -> Repeats:
    """The figures that at least two runs have. The deviation is that of a sample."""
    table = pd.DataFrame(runs, dtype=float).dropna(axis=1, thresh=2)
    own = [{name: run.get(name) for name in table} for run in runs]
    return Repeats(runs=own, mean=table.mean().to_dict(), deviation=table.std().to_dict())
