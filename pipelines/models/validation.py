"""Scoring whole recordings with the fold models that were not trained on them."""

from collections.abc import Callable, Collection, Iterator, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pipelines.models.model import Member
from pipelines.models.scoring import RestoredMembers, count_pieces, score_segments
from pipelines.protocol.rules import Population
from pipelines.store.baseline import Baselines
from pipelines.store.compute import Compute

# A thousand hours are millions of rows.
SMALL_TYPES = dict.fromkeys(("onset", "run", "stretch_seconds", "seizure"), "int32") | dict.fromkeys(
    ("duration", "label", "fold"), "int8"
)


def pieces_to_validate(populations: Sequence[Population], folds: Sequence[Collection[str]]) -> int:
    """How far `out_of_fold` advances."""
    return sum(count_pieces(population.segments, groups) for population in populations for groups in folds)


def out_of_fold(
    populations: Sequence[tuple[Population, Baselines]],
    folds: Sequence[Collection[str]],
    fold_models: Callable[[int], Sequence[Member]],
    compute: Compute,
    advance: Callable[[int], None],
) -> list[pd.DataFrame]:
    """For each member, every second of the folds' groups with its `fold` and `probability`. The signal is read once."""

    def scored() -> Iterator[tuple[pd.DataFrame, NDArray[np.float32]]]:
        for fold, groups in enumerate(folds):
            members = fold_models(fold)
            for population, baselines in populations:
                if segments := [each for each in population.segments if each.group in groups]:
                    restored = RestoredMembers(members, population.name)
                    table, probabilities = score_segments(restored, segments, compute, baselines, advance=advance)
                    yield table.assign(fold=fold).astype(SMALL_TYPES), probabilities

    tables, outputs = zip(*scored(), strict=True)
    table = pd.concat(tables, ignore_index=True)
    table["run"] = (table["run"].diff().ne(0) | table["fold"].diff().ne(0)).cumsum().astype("int32")
    return [table.assign(probability=own) for own in np.hstack(outputs)]
