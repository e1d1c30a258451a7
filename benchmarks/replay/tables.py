"""A table: configurations of one method by folds of one dataset, with out-of-fold predictions and seconds.

FOLDER/DATASET/examples.parquet has the examples with their `fold`, and FOLDER/DATASET/METHOD/NNN.npz one configuration.
Number 0 is the reference. The others are random, and the same for every dataset.
"""

import io
import json
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from benchmarks.in_memory import fit, frames_of
from pipelines.datasets.load import load_dataset
from pipelines.datasets.options import DataOptions
from pipelines.errors import InputError
from pipelines.hashing import derived_seed
from pipelines.learning.method import FitError
from pipelines.models.fitting import checked_probabilities
from pipelines.ownership import write_atomically
from pipelines.protocol.rules import Rules, make_protocol
from pipelines.spaces.parameter import Params
from pipelines.spaces.space import Space
from study.search.axis import Axes

EXAMPLES = "examples.parquet"


@dataclass(frozen=True)
class RecordedFits:
    examples: pd.DataFrame
    configurations: list[Params]
    probabilities: NDArray[np.float32]  # (configurations, examples); NaN where a fit failed
    seconds: NDArray[np.float64]  # (configurations, folds), of one core

    @classmethod
    def read(cls, folder: Path) -> "RecordedFits":
        saved = [dict(np.load(path)) for path in sorted(folder.glob("*.npz"))]
        return cls(
            pd.read_parquet(folder.parent / EXAMPLES),
            [json.loads(each["params"].item()) for each in saved],
            np.array([each["probabilities"] for each in saved]),
            np.array([each["seconds"] for each in saved]),
        )


def configuration(space: Space, number: int) -> Params:
    axes, random = Axes(space), np.random.default_rng(derived_seed("replay", space.name, number))
    return axes.configuration(random.random(len(axes))) if number else space.reference()


def record(folder: Path, data: DataOptions, spaces: Sequence[Space], configurations: int) -> None:
    """Fit what the tables still lack. The folds are a nested study's outer folds, so everyone is predicted once."""
    protocol = make_protocol(load_dataset(data, folder.parent / ".scratch"), Rules(nested=True))
    (population,), tests = protocol.populations, [outer_split.test for outer_split in protocol.outer_splits]
    examples = population.examples
    folds = examples["group"].map({group: fold for fold, groups in enumerate(tests) for group in groups})
    if not (folder / EXAMPLES).exists():
        write_atomically(folder / EXAMPLES, examples.assign(fold=folds).to_parquet(index=False))
    elif pd.read_parquet(folder / EXAMPLES)["recording"].tolist() != examples["recording"].tolist():
        raise InputError(f"{folder} holds tables of other recordings. Give another --name.")
    for space in spaces:
        paths = {number: folder / space.name / f"{number:03}.npz" for number in range(configurations)}
        if not (missing := [number for number, path in paths.items() if not path.exists()]):
            continue
        frames = frames_of(population, space.views(space.view_variants(), population.montage), 1)
        for number in missing:
            params, seconds = configuration(space, number), []
            probabilities = np.full(len(examples), np.nan, np.float32)
            with threadpool_limits(1):
                for fold in range(len(tests)):
                    started = time.process_time()
                    try:
                        method = fit(
                            space, params, population, frames, examples[folds != fold], derived_seed(0, 0, fold)
                        )
                        probabilities[folds == fold] = checked_probabilities(method, frames, examples[folds == fold])
                    except FitError as error:
                        print(error, file=sys.stderr)
                    seconds.append(time.process_time() - started)
            content = io.BytesIO()
            np.savez(content, probabilities=probabilities, seconds=seconds, params=json.dumps(params))
            write_atomically(paths[number], content.getvalue())
            print(f"{space.name} {number + 1}/{configurations}", file=sys.stderr, flush=True)
